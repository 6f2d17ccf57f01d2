"""From frames and terms to the sampler's arrays."""

__all__: list[str] = []
