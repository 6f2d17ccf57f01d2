"""One way to an interval. Arrays go in, and draws come out.

An estimate is a plain draw, plus the rows' residuals (`channels`) under weights that balance
`features` (`balancing`). Each row's influence on it is summed within sampling `units`, which are
resampled (`influence`). `one_step` puts these together.
"""

__all__: list[str] = []
