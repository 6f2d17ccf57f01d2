"""The Gibbs steps other than backfitting."""

__all__: list[str] = []
