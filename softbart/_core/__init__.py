"""The compiled sampler: arrays in and out, no pandas, no GIL while it works."""

__all__: list[str] = []
