"""Trees: their prior and moves, the one backfitting loop, and stored draws."""

__all__: list[str] = []
