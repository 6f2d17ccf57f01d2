from collections.abc import Mapping, Sequence

import numpy as np

from .kernels.team import Team

ANNEALING: float

class Tape:
    def take(self) -> np.ndarray: ...

class Shared:
    bit_generator: np.random.BitGenerator
    team: Team
    n_rows: int
    n_burn: int
    n_warm: int
    n_annealing: float
    sweep: int
    def __init__(
        self,
        n_rows: int,
        bit_generator: np.random.BitGenerator,
        eta: float = ...,
        n_burn: int = ...,
        anneal: bool = ...,
    ) -> None: ...

class Step:
    shared: Shared
    tapes: dict[str, Tape]
    first_sweep: int
    def get_state(self) -> dict[str, np.ndarray]: ...
    def set_state(self, state: Mapping[str, np.ndarray]) -> None: ...

class Gibbs:
    def __init__(self, shared: Shared, steps: Sequence[Step]) -> None: ...
    def refresh(self) -> None: ...
    def run(self, n_sweeps: int, thin: int = ...) -> None: ...
