"""The paper's smoothness experiments: soft and hard trees on functions of one variable.

python benchmarks/smoothness.py
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Results, rmse, save, softbart

NOISE = {"line": 2.0, "sine": 2.0, "step": 0.1, "wavelet": 0.1}
PRIORS = {"soft": softbart.Prior(), "hard": softbart.Prior.bart()}


def simulate(shape: str, n: int, sigma: float, seed: int) -> pd.DataFrame:
    if shape != "wavelet":
        return softbart.datasets.curve(shape, n, sigma, seed)
    import pywt

    _, psi, support = pywt.Wavelet("db10").wavefun(10)
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return pd.DataFrame(
        {"y": np.interp(x, support / support[-1], psi) + rng.normal(0, sigma, n), "x": x}
    )


def run(seed: int, shape: str, n_trees: int, gate: str) -> dict:
    df = simulate(shape, 500 if shape == "wavelet" else 250, NOISE[shape], seed)
    new = simulate(shape, 400, 0, 999).sort_values("x")
    res = softbart.fit("y ~ x", df, n_trees=n_trees, prior=PRIORS[gate], seed=seed)
    table = res.get_prediction(new).summary_frame()[["mean", "mean_ci_lower", "mean_ci_upper"]]
    return {
        "RMSE": rmse(table["mean"], new["y"]),
        "coverage": new["y"].between(table["mean_ci_lower"], table["mean_ci_upper"]).mean(),
        "curves": new.join(table).to_numpy().T.tolist() if seed == 0 else None,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    results = Results("smoothness")
    table = pd.DataFrame(
        results.get(run, seed=seed, shape=shape, n_trees=n_trees, gate=gate)
        for seed in range(parser.parse_args().replicates)
        for shape in NOISE
        for n_trees in (1, 50)
        for gate in PRIORS
    )
    print(table.pivot_table(["RMSE", "coverage"], ["shape", "n_trees"], "gate").round(3))
    errors = table.groupby(["shape", "n_trees", "gate"])["RMSE"]
    print(errors.agg(["mean", "sem", "median", "max"]).round(4))
    figure, axes = plt.subplots(
        4, 4, figsize=(11, 8), sharex=True, sharey="row", layout="constrained"
    )
    for ax, row in zip(axes.flat, table[table["seed"] == 0].itertuples(), strict=True):
        truth, x, mean, lower, upper = row.curves
        ax.fill_between(x, lower, upper, alpha=0.3, linewidth=0)
        ax.plot(x, mean, linewidth=1)
        ax.plot(x, truth, "k:", linewidth=1)
        ax.set_title(f"{row.shape}, {row.gate}, T = {row.n_trees}", fontsize="medium")
    figure.supxlabel("Posterior mean with its 95% band; the truth is dotted")
    save(figure, "smoothness")


if __name__ == "__main__":
    main()
