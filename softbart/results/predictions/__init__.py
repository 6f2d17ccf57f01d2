"""What the model says at given rows."""

__all__: list[str] = []
