"""Undoing the prior's shrinkage of an average. Arrays go in, and draws come out."""

__all__: list[str] = []
