"""What the draws say: predictions, inclusion, effects, diagnostics, summaries and files."""

__all__: list[str] = []
