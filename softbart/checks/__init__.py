"""Whether to believe a fit."""

__all__: list[str] = []
