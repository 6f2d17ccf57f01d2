"""From a question to labelled draws: effects, margins, slopes, curves."""

__all__: list[str] = []
