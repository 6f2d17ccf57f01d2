"""The objects that users hold. They hand each job to the part that owns it."""

__all__: list[str] = []
