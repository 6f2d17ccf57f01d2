"""R's formula language: from text to terms and expressions."""

__all__: list[str] = []
