"""The one path of every average.

Rows (`population`), changed by a scenario (`scenarios`), give a quantity, which is averaged
(`means`) and compared (`contrasts`).
"""

__all__: list[str] = []
