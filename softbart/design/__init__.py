"""From a formula and a data frame to the arrays that the sampler sees."""

__all__: list[str] = []
