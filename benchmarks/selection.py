"""The paper's selection experiment: Friedman's two linear terms shrunk by a factor lambda.

    python benchmarks/selection.py

There are 250 rows and 100 columns, and the noise s.d. is 1.
"""

import argparse

import matplotlib.pyplot as plt
import pandas as pd
from common import Results, rmse, save, softbart, with_errors

from softbart.datasets import friedman

PRIORS = {"SBART": softbart.Prior(), "DART": softbart.Prior.dart()}
SCORES = ["precision", "recall", "F1", "RMSE"]


def run(seed: int, weak: float, method: str) -> dict[str, float]:
    df, new = friedman(250, 100, 1, seed, weak=weak), friedman(1000, 100, 0, 1000 + seed, weak=weak)
    res = softbart.fit("y ~ .", df, prior=PRIORS[method], seed=seed)
    chosen = res.selected()
    found = len({"x1", "x2", "x3", "x4", "x5"}.intersection(chosen))
    scores = found / max(len(chosen), 1), found / 5, 2 * found / (len(chosen) + 5)
    return dict(zip(SCORES, (*scores, rmse(res.predict(new), new["y"])), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    results = Results("selection")
    each = pd.DataFrame(
        results.get(run, seed=seed, weak=weak, method=method)
        for seed in range(parser.parse_args().replicates)
        for weak in (0.1, 0.2, 0.4, 0.7, 1.0)
        for method in PRIORS
    ).pivot_table(SCORES, ["weak", "seed"], "method")[SCORES]
    print(with_errors(each, "weak"), "\n\nSBART less DART")
    print(with_errors(each.xs("SBART", axis=1, level=1) - each.xs("DART", axis=1, level=1), "weak"))
    table = each.groupby("weak").mean()
    figure, axes = plt.subplots(1, 4, figsize=(11, 2.8), layout="constrained")
    for ax, score in zip(axes, SCORES, strict=True):
        table[score].plot(ax=ax, marker="o", title=score, xlabel="λ", legend=score == "RMSE")
        ax.set_ylim(0, None if score == "RMSE" else 1.05)
    save(figure, "selection")


if __name__ == "__main__":
    main()
