"""The paper's ten data sets, on their fold column.

    python benchmarks/real_data.py --data DIR

DIR holds a CSV file for each set, with the response `y` and a column `fold`.
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Results, geometric_mean, rmse, save

import softbart

# R SoftBart 1.0.3 on the same folds: 50 trees, one chain of 2,500 + 2,500 sweeps.
R_SOFTBART = {
    "abalone": 0.1869, "ais": 0.5841, "bbb": 0.5189, "cpu": 0.3835, "diamonds": 0.04262,
    "hatco": 0.3074, "servo": 0.3231, "tecator": 0.3499, "triazines": 0.1281, "wipp": 11322,
}  # fmt: skip
METHODS = ["fit", "tune", "dart"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    args = parser.parse_args()
    frames = {path.stem: pd.read_csv(path) for path in sorted(args.data.glob("*.csv"))}

    def run(method: str, data: str, fold: int) -> dict:
        df = frames[data]
        train, test = df[df["fold"] != fold], df[df["fold"] == fold]
        began = time.process_time()
        if method == "tune":
            res = softbart.tune("y ~ . - fold", train, seed=fold).best
        else:
            prior = softbart.Prior.dart() if method == "dart" else None
            res = softbart.fit("y ~ . - fold", train, prior=prior, seed=fold)
        cost = time.process_time() - began
        chosen = f"{res.n_trees} trees, {res.prior}"
        return {"mse": rmse(res.predict(test), test["y"]) ** 2, "cost": cost, "chosen": chosen}

    results = Results("real_data")
    table = pd.DataFrame(
        results.get(run, method=method, data=name, fold=int(fold))
        for method in args.methods
        for name in sorted(frames, key=lambda name: len(frames[name]))
        for fold in sorted(frames[name]["fold"].unique())
    )
    errors = np.sqrt(table.pivot_table("mse", "data", "method"))
    ratios = errors.div(pd.Series(R_SOFTBART), axis=0).dropna()
    print(errors.to_string(float_format="{:.4g}".format), "\n\nRelative to R SoftBart")
    print(ratios.round(3), "\n", geometric_mean(ratios).round(3).to_dict())
    print("CPU seconds per fold", table.pivot_table("cost", "data", "method").round(1), sep="\n")

    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for method, marker in zip(ratios, "xos", strict=False):
        ax.plot(ratios[method], ratios.index, marker, label=method)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_xlabel("RMSE relative to R SoftBart")
    ax.invert_yaxis()
    ax.legend()
    save(figure, "real_data")


if __name__ == "__main__":
    main()
