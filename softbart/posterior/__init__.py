"""What the draws say at any rows: links, quantities and densities."""

__all__: list[str] = []
