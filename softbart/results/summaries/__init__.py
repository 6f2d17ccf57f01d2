"""What the model learned: tables of terms, effects and curves."""

__all__: list[str] = []
