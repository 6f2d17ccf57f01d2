from collections.abc import Mapping, Sequence

import numpy as np

from .team import Team

class Tape:
    def take(self) -> np.ndarray: ...

class Shared:
    bit_generator: np.random.BitGenerator
    target: np.ndarray
    residual: np.ndarray
    team: Team
    sigma: float
    sweep: int
    def __init__(
        self,
        target: np.ndarray,
        bit_generator: np.random.BitGenerator,
        sigma: float,
        eta: float = ...,
        n_burn: int = ...,
        anneal: bool = ...,
    ) -> None: ...
    def check_stable(self, before: float = ...) -> None: ...

class Step:
    tapes: dict[str, Tape]
    def get_state(self) -> dict[str, np.ndarray]: ...
    def set_state(self, state: Mapping[str, np.ndarray]) -> None: ...

class Gibbs:
    def __init__(self, shared: Shared, steps: Sequence[Step]) -> None: ...
    def refresh(self) -> None: ...
    def run(self, n_sweeps: int, thin: int = ...) -> None: ...
