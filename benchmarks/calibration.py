"""Simulation-based calibration of the whole sampler.

    python benchmarks/calibration.py

Parameters are drawn from the prior by the tests' NumPy twin, and data from them. A chain then runs
from its usual start. If it is exact, each true value's rank among the draws is uniform.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Results, save, softbart
from scipy.stats import binom, chisquare

from softbart._core.kernels.arrays import padded
from softbart._core.trees.stored import Trees
from softbart.families.gaussian import Gaussian
from softbart.sampling.chain import Chain
from softbart.sampling.problem import Problem
from softbart.sampling.record import Units
from softbart.sampling.settings import Schedule

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests import twin

N_ROWS, N_TREES, N_DRAWS, N_BINS, SIGMA_SCALE = 30, 5, 99, 10, 0.3
GROUPS = np.array([0, 1, 2, 2, 2])


def ranks(seed: int) -> dict[str, int]:
    rng, prior = np.random.default_rng(seed), softbart.Prior()
    X = rng.random((N_ROWS + 1, len(GROUPS)))  # the last row is not observed
    truth = twin.draw_forest(rng, prior, N_TREES, GROUPS, Gaussian.sigma_mu_scale)
    f, sigma = twin.forest_at(truth, X), twin.half_cauchy(rng, SIGMA_SCALE)
    # A model of the right shape, whose rows and units are then set to the simulation's.
    y = f[:-1] + rng.normal(0, sigma, N_ROWS)
    frame = pd.DataFrame(X[:-1], columns=list("abcde")).assign(y=y)
    grouped = softbart.Prior(groups={"rest": list("cde")})
    made = softbart.SoftBART.from_formula("y ~ .", frame, n_trees=N_TREES, prior=grouped)
    model = replace(made._model, family=replace(made._model.family, centre=0.0, scale=1.0))
    problem = Problem.build(model, made._sample, Units(1.0, SIGMA_SCALE, np.eye(0)))
    problem.rows.X[:] = padded(X[:-1].T)
    chain = Chain(problem, Schedule(1, 2000, N_DRAWS, 100, seed), 0)
    chain.advance(chain.remaining)
    draws = chain.trace().draws
    bandwidths = draws["main.bandwidths"].reshape(N_DRAWS, N_TREES)
    trees = Trees(draws["main.columns"], draws["main.values"], bandwidths, len(GROUPS))
    fitted, starts = trees.predict(padded(X.T)), trees.starts[:-1:N_TREES]
    pairs = {
        "f at a training row": (f[0], fitted[:, 0]),
        "f at a new row": (f[-1], fitted[:, N_ROWS]),
        "sigma": (sigma, draws["noise.sigma"]),
        "sigma_mu": (truth["sigma_mu"], draws["main.sigma_mu"]),
        "concentration": (truth["concentration"], draws["main.concentration"]),
        "mean bandwidth": (truth["bandwidths"].mean(), bandwidths.mean(axis=1)),
        "leaves": (np.sum(truth["columns"] < 0), np.add.reduceat(1 * (trees.columns < 0), starts)),
        "splits on a column": (
            np.sum(truth["columns"] == 0),
            np.add.reduceat(1 * (trees.columns == 0), starts),
        ),
    }
    return {  # ties are broken at random
        name: int(np.sum(values < true) + rng.integers(np.sum(values == true) + 1))
        for name, (true, values) in pairs.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    n = parser.parse_args().replicates
    results = Results("calibration")
    table = pd.DataFrame(results.get(ranks, seed=seed) for seed in range(n)).drop(columns="seed")
    figure, axes = plt.subplots(2, 4, figsize=(11, 4.5), sharey=True, layout="constrained")
    for ax, (name, values) in zip(axes.flat, table.items(), strict=True):
        counts = ax.hist(values, np.linspace(0, N_DRAWS + 1, N_BINS + 1), rwidth=0.9)[0]
        ax.axhspan(*binom.interval(0.99, n, 1 / N_BINS), color="grey", alpha=0.25)
        ax.set_title(f"{name}: p = {chisquare(counts).pvalue:.2f}", fontsize="medium")
        print(ax.get_title())
    figure.supxlabel(f"Rank of the true value among {N_DRAWS} draws; the band holds 99% of counts")
    save(figure, "calibration")


if __name__ == "__main__":
    main()
