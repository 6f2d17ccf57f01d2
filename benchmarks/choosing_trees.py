"""Choosing the number of trees: three criteria beside the true error, on Friedman 250 x 10.

python benchmarks/choosing_trees.py
"""

import argparse

import matplotlib.pyplot as plt
import pandas as pd
from common import Results, rmse, save, softbart, with_errors

from softbart.datasets import friedman

N_TREES = [2, 5, 10, 20, 50, 100]
CRITERIA = ["true RMSE", "cv", "loo", "wbic"]


def run(seed: int, criterion: str) -> dict[str, float]:
    df, new = friedman(250, 10, 1, seed), friedman(1000, 10, 0, 1000 + seed)
    if criterion == "true RMSE":
        fits = (softbart.fit("y ~ .", df, n_trees=n, n_chains=2, seed=seed) for n in N_TREES)
        losses = [rmse(res.predict(new), new["y"]) for res in fits]
    else:
        losses = softbart.tune("y ~ .", df, N_TREES, criterion, n_chains=2, seed=seed).table["loss"]
    return dict(zip(map(str, N_TREES), losses, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    results = Results("choosing_trees")
    table = pd.DataFrame(
        results.get(run, seed=seed, criterion=criterion)
        for seed in range(parser.parse_args().replicates)
        for criterion in CRITERIA
    ).set_index(["criterion", "seed"])
    truth, chosen = table.loc["true RMSE"], table.idxmin(axis=1)
    errors = pd.Series([truth.loc[seed, n] for (_, seed), n in chosen.items()], chosen.index)
    print(with_errors(table, "criterion"), chosen.groupby("criterion").value_counts(), sep="\n")
    print(with_errors(errors.to_frame("True RMSE of its choice"), "criterion"))
    figure, axes = plt.subplots(1, 4, figsize=(11, 2.8), layout="constrained")
    for ax, criterion in zip(axes, CRITERIA, strict=True):
        table.loc[criterion].T.plot(
            ax=ax, color="C0", alpha=0.4, title=criterion, xlabel="Trees", legend=False
        )
    save(figure, "choosing_trees")


if __name__ == "__main__":
    main()
