"""Saved models and checkpoints."""

__all__: list[str] = []
