KEEP_ROWS: int

class Rows:
    def root_changed(self) -> None: ...
