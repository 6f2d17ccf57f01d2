"""What the model learned about its terms and groups."""

__all__: list[str] = []
