"""Held-out error on real data sets, on their fold column.

python benchmarks/real_data.py --data DIR [DIR ...]
"""

import argparse
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Results, add_data_option, geometric_mean, read_sets, rmse, save, split

import softbart

# R SoftBart 1.0.3 on the same folds: 50 trees, one chain of 2,500 + 2,500 sweeps.
R_SOFTBART = {
    "abalone": 0.1869, "ais": 0.5841, "bbb": 0.5189, "cpu": 0.3835, "diamonds": 0.04262,
    "hatco": 0.3074, "servo": 0.3231, "tecator": 0.3499, "triazines": 0.1281, "wipp": 11322,
}  # fmt: skip


def run(train: pd.DataFrame, test: pd.DataFrame, seed: int) -> dict[str, float]:
    from catboost import CatBoostRegressor

    began = time.process_time()
    res = softbart.fit("y ~ .", train, seed=seed)
    middle = time.process_time()
    tuned = softbart.tune("y ~ .", train, seed=seed)
    ends = tuned.ensemble.get_prediction(test).conf_int(obs=True, alpha=0.1)
    cost = (time.process_time() - middle) / (middle - began)
    factors = list(train.select_dtypes(exclude="number"))
    booster = CatBoostRegressor(verbose=0, cat_features=factors, allow_writing_files=False)
    booster.fit(train.drop(columns="y"), train["y"])
    predictions = {
        "fit": res.predict(test),
        "best": tuned.best.predict(test),
        "ensemble": tuned.ensemble.predict(test),
        "CatBoost": booster.predict(test.drop(columns="y")),
    }
    errors = {name: rmse(values, test["y"]) ** 2 for name, values in predictions.items()}
    errors["one chain"] = np.mean(
        (res.predict_draws(test).mean(axis=1) - test["y"].to_numpy()) ** 2
    )
    return errors | {"cost": cost, "coverage": test["y"].between(*ends.T).mean()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--most-rows", type=int, default=10**9, help="leave out larger sets")
    args, results = parser.parse_args(), Results("real_data")
    sets = {name: df for name, df in read_sets(args.data).items() if len(df) <= args.most_rows}
    table = pd.DataFrame(
        results.get(lambda data, fold: run(*split(sets[data], fold), fold), data=name, fold=fold)
        for name in sets
        for fold in range(5)
    )
    means = table.drop(columns="fold").groupby("data").mean()
    errors = np.sqrt(means.drop(columns=["cost", "coverage"]))
    ratios = errors.div(pd.Series(R_SOFTBART), axis=0).dropna()
    print(errors.to_string(float_format="{:.4g}".format), "\n\nRelative to R SoftBart")
    print(ratios.round(3), "\n", geometric_mean(ratios).round(3).to_dict())
    print(
        "The ensemble's cost in fits, and 90% coverage",
        means[["cost", "coverage"]].round(2),
        sep="\n",
    )

    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for method, marker in zip(["fit", "ensemble", "CatBoost"], "xos", strict=True):
        ax.plot(ratios[method], ratios.index, marker, label=method)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(xlabel="RMSE relative to R SoftBart", xscale="log")
    ax.invert_yaxis()
    ax.legend()
    save(figure, "real_data")


if __name__ == "__main__":
    main()
