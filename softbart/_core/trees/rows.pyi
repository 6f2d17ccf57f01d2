KEEP_ROWS: int
KEEP_BYTES: int

class Rows:
    def count_ones(self) -> None: ...
