"""The response models, each a short list of Gibbs steps around the one backfitting loop."""

from typing import Any

import numpy as np

from .._core.arrays import padded
from .._core.chain import Shared, Step
from .._core.joint import Joint
from .._core.latent import Latent
from .._core.linear import Linear
from .._core.noise import Noise
from .forest import SIGMA_MU_SCALE, backfitter
from .problem import Problem

PROBIT_SIGMA_MU_SCALE = 3.0
LINEAR_PRIOR_SD = 10.0  # of a standardised coefficient, where the response's range is 1


def compose(
    problem: Problem, bits: np.random.BitGenerator, n_burn: int, **moves: Any
) -> tuple[Shared, dict[str, Step]]:
    """The shared state and the named steps of one chain, in the order in which they run."""
    settings, units, root = problem.settings, problem.units, problem.root
    steps: dict[str, Step] = {}
    if problem.is_binary:
        shared = Shared(np.zeros(len(root)), bits, 1.0, 1.0, n_burn)
        steps["latent"] = Latent(shared, 2 * problem.y - 1, problem.shift)
    else:
        shared = Shared(
            root * problem.y, bits, units.sigma_scale, settings.eta, n_burn, anneal=True
        )

    # The varying coefficient's forest sees its leaf weights multiplied by z.
    scale = PROBIT_SIGMA_MU_SCALE if problem.is_binary else SIGMA_MU_SCALE
    forests = {
        name: backfitter(
            shared, problem.X, padded(root * z), problem.groups, settings, scale, **moves
        )
        for name, z in zip(("main", "varying"), (1, *problem.z), strict=False)
    }
    steps |= forests

    if len(problem.Z):
        turned = padded(units.rotation.T @ (problem.Z * root))
        steps["linear"] = linear = Linear(shared, turned, LINEAR_PRIOR_SD)
        # The joint draw's cost grows as the square of the trees, so it comes less often with more.
        period = max(2, settings.n_trees * len(forests) // 5)
        steps["joint"] = Joint(shared, list(forests.values()), linear, period)

    if not problem.is_binary:
        learn = settings.prior.sigma is None
        steps["noise"] = Noise(shared, units.sigma_scale if learn else None, len(root))
    return shared, steps
