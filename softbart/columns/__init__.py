"""Reading the user's frames into plain, checked columns."""

__all__: list[str] = []
