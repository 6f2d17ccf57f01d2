"""The paper's Friedman experiment: error against the number of columns, at 250 rows.

python benchmarks/friedman.py
"""

import argparse
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Results, rmse, save, softbart, with_errors
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GridSearchCV

from softbart.datasets import friedman

COLUMNS, VARIANCES = (5, 10, 100, 1000), (1, 10)
METHODS = ("SBART", "DART", "BART-CV", "XGBoost", "random forest", "lasso")


def boosted(X: np.ndarray, y: np.ndarray, seed: int) -> Any:
    """Cross-validation chooses the depth and the number of rounds."""
    import xgboost

    data = xgboost.DMatrix(X, y)
    base = {"eta": 0.1, "subsample": 0.7, "max_bin": 32, "seed": seed, "nthread": 1}
    curves = {
        depth: xgboost.cv(base | {"max_depth": depth}, data, 500, nfold=3, early_stopping_rounds=20)
        for depth in (1, 2, 4)
    }
    depth = min(curves, key=lambda depth: curves[depth]["test-rmse-mean"].min())
    return xgboost.train(base | {"max_depth": depth}, data, len(curves[depth]))


def predictions(method: str, df: pd.DataFrame, new: pd.DataFrame, seed: int) -> Any:
    if method in ("SBART", "DART"):
        prior = softbart.Prior.dart() if method == "DART" else None
        return softbart.fit("y ~ .", df, prior=prior, seed=seed).predict(new)
    if method == "BART-CV":
        prior, short = softbart.Prior.bart(), {"n_chains": 1, "n_burn": 500, "thin": 1}
        found = softbart.tune("y ~ .", df, [20, 50, 200], folds=3, prior=prior, seed=seed, **short)
        return softbart.fit("y ~ .", df, prior=prior, seed=seed, **found.best_params).predict(new)
    X, y, X_new = df.iloc[:, 1:].to_numpy(), df["y"].to_numpy(), new.iloc[:, 1:].to_numpy()
    if method == "XGBoost":
        return boosted(X, y, seed).inplace_predict(X_new)
    if method == "lasso":
        return LassoCV(eps=0.01, tol=1e-3, random_state=seed).fit(X, y).predict(X_new)
    forest = RandomForestRegressor(30, min_samples_leaf=3, random_state=seed)
    chosen = GridSearchCV(forest, {"max_features": [0.1, 0.33, 0.7]}, cv=3, refit=False).fit(X, y)
    return forest.set_params(n_estimators=200, **chosen.best_params_).fit(X, y).predict(X_new)


def run(seed: int, variance: int, p: int, method: str) -> dict[str, float]:
    df, new = friedman(250, p, variance**0.5, seed), friedman(1000, p, 0, 1000 + seed)
    return {"rmse": rmse(predictions(method, df, new, seed), new["y"])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    results = Results("friedman")
    each = pd.DataFrame(
        results.get(run, seed=seed, variance=variance, p=p, method=method)
        for seed in range(parser.parse_args().replicates)
        for variance in VARIANCES
        for p in COLUMNS
        for method in METHODS
    ).pivot_table("rmse", ["variance", "p", "seed"], "method")[list(METHODS)]
    print(with_errors(each, ["variance", "p"]), "\n\nLess SBART's")
    print(with_errors(each.sub(each["SBART"], axis=0), ["variance", "p"]))
    table = each.groupby(["variance", "p"]).mean()
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    for ax, variance in zip(axes, VARIANCES, strict=True):
        table.loc[variance].plot(ax=ax, logx=True, marker="o", legend=False, xlabel="Columns")
        ax.set(title=f"Noise variance {variance}", ylabel="RMSE against the true f")
    axes[0].set_ylim(0, 1.05 * table.max(axis=None))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    save(figure, "friedman")


if __name__ == "__main__":
    main()
