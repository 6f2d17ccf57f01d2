"""The checked settings of a model and of a run."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from .. import _args
from ..prior import Prior, _checked_prior

MAX_TREES = 10_000
MAX_DRAW_BYTES = 8 * 2**30

FEWEST_DRAWS = 50  # of a chain that has a completed frame to itself
N_BURN = 800  # of fits that cannot wait for their chains to settle, as those of a search
# With many terms the chains take longer to find the right ones.
MANY_TERMS, N_BURN_OF_MANY = 300, 2500
# In place of each, the sweeps of warm-up's phases; and as multiples of those, where it may end.
PHASED, STOPS = {N_BURN: 500, N_BURN_OF_MANY: 2000}, (1.3, 1.8, 2.4, 3.2, 4.0)
# From so many rows on, so many sweeps for each draw. With many rows a chain stays close to where
# warm-up left it, and a longer one adds little.
THIN = {0: 4, 20_000: 3, 200_000: 2}


@dataclass(frozen=True)
class Settings:
    n_trees: int
    prior: Prior
    eta: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_trees", _args.integer("n_trees", self.n_trees, 1, MAX_TREES))
        object.__setattr__(self, "prior", _checked_prior(self.prior))
        object.__setattr__(self, "eta", _args.real("eta", self.eta, 0, 1, "(]"))
        if (total := self.prior._n_trees(self.n_trees)) > MAX_TREES:
            raise ValueError(
                f"With its hard trees the forest would have {total:,} trees, and the limit is "
                f"{MAX_TREES:,}. Lower n_trees."
            )

    def to_dict(self) -> dict[str, Any]:
        """Fields that older files lack are left out at their defaults, so that a checkpoint's
        digest of its settings still holds.
        """
        saved = asdict(self)
        for name in {"learn_depth", "hard_ratio", "smooth"} - set(self.prior._changed()):
            del saved["prior"][name]
        return saved


@dataclass(frozen=True)
class Schedule:
    n_chains: int
    n_burn: int
    n_draws: int
    thin: int
    seed: int
    # Sweeps over which warm-up goes through its phases, if that is fewer than `n_burn`.
    n_phased: int = 0
    is_open: bool = False  # whether `n_burn` is only a limit, and warm-up may end before it

    def __post_init__(self) -> None:
        for name, least, most in (
            ("n_chains", 1, 1000),
            ("n_burn", 0, 10**9),
            ("n_draws", 1, 10**9),
            ("thin", 1, 10**9),
            ("seed", 0, 2**128),
            ("n_phased", 0, 10**9),
        ):
            object.__setattr__(self, name, _args.integer(name, getattr(self, name), least, most))

    @staticmethod
    def lengths(n_burn: int | None, thin: int | None, n_rows: int, n_terms: int) -> tuple[int, int]:
        """`n_burn` and `thin`, with what suits the data in place of None."""
        if n_burn is None:
            n_burn = N_BURN if n_terms < MANY_TERMS else N_BURN_OF_MANY
        if thin is None:
            thin = THIN[max(least for least in THIN if least <= n_rows)]
        return n_burn, thin

    def opened(self) -> "Schedule":
        """In place of the usual warm-up, one that goes on until the chains have settled."""
        n_phased = PHASED[self.n_burn]
        return replace(self, n_burn=round(STOPS[-1] * n_phased), n_phased=n_phased, is_open=True)

    def shared_by(self, n_imputations: int, may_thin_less: bool) -> "Schedule":
        """With as many chains for each completed frame, which together keep as many draws."""
        n_chains = -(-self.n_chains // n_imputations) * n_imputations
        n_draws = max(-(-self.n_chains * self.n_draws // n_chains), min(self.n_draws, FEWEST_DRAWS))
        # Many short chains are nearly independent draws already.
        thin = -(-self.thin // 2) if may_thin_less and n_chains >= 4 * self.n_chains else self.thin
        return replace(self, n_chains=n_chains, n_draws=n_draws, thin=thin)

    @property
    def n_sweeps(self) -> int:
        return self.n_burn + self.n_draws * self.thin

    def check_memory(self, n_trees: int) -> None:
        needed = self.n_chains * self.n_draws * (n_trees * 48 + 64)  # for trees of four nodes
        if needed > MAX_DRAW_BYTES:
            raise ValueError(
                f"{self.n_chains} chains of {self.n_draws:,} draws of {n_trees:,} trees need about "
                f"{needed / 2**30:,.0f} GiB of memory, and the limit is {MAX_DRAW_BYTES >> 30}. "
                "Lower n_draws; raise thin to run as long."
            )
