"""A coefficient for each term, with no line assumed (Vansteelandt and Dukes, 2022).

For a term a, the other terms x and the link f, it is Cov(a, f | x) over Var(a | x), averaged with
the family's working weights. `regressors` gives each term's columns, `working` the scores around
the fit, `projection` takes x out of a, and `estimation` puts them together.
"""

__all__: list[str] = []
