"""Text for people: labels, tables and the summary. Nothing here computes an estimate."""

__all__: list[str] = []
