from collections.abc import Sequence

from .backfit import Backfitter
from .chain import Shared, Step
from .linear import Linear

class Joint(Step):
    def __init__(
        self, shared: Shared, forests: Sequence[Backfitter], linear: Linear | None, period: int
    ) -> None: ...
