import numpy as np

from .stored import Trees

def shapley_values(
    trees: Trees,
    owner: np.ndarray,
    new: tuple[np.ndarray, np.ndarray],
    background: tuple[np.ndarray, np.ndarray],
    share: np.ndarray,
    multiplier_owner: int,
    n_players: int,
) -> np.ndarray: ...
