"""The one path of every average.

Rows (`population`), changed by a scenario (`scenarios`), give a quantity, which is averaged
(`averaging`) and compared (`contrasts`).
"""

__all__: list[str] = []
