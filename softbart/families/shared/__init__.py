"""What the families have in common."""

__all__: list[str] = []
