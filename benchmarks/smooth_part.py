"""Prior.adaptive(smooth=True) beside the default and lm, and monotone terms beside free ones.

    python benchmarks/smooth_part.py [--sets held-out] [--data FOLDER ...]
    python benchmarks/smooth_part.py --monotone
    python benchmarks/smooth_part.py --cost

R's tables have four folds. The method was settled on the sets "develop" alone.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import add_data_option, folds_of, geometric_mean, read_sets, rmse, split
from joblib import Parallel, delayed
from r_tables import SETS, r_tables
from scipy.special import expit

import softbart

SMOOTH = softbart.Prior.adaptive(smooth=True)
TRUTHS = {
    "line": lambda x: 2 * x,
    "sigmoid": lambda x: 2 * expit(12 * (x - 0.5)),
    "step": lambda x: 2.0 * (x > 0.43),
    "plateau": lambda x: 2 * np.minimum(x / 0.35, 1),
}


def one_fold(name: str, df: pd.DataFrame, fold: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    train, test = split(df, fold)
    X = pd.get_dummies(df.drop(columns=["y", "fold"]), drop_first=True, dtype=float).assign(one=1)
    slopes = np.linalg.lstsq(X.loc[train.index], train.y)[0]
    found: dict[str, Any] = {"set": name, "lm": (X.loc[test.index] @ slopes - test.y) ** 2}
    for method, prior in (("default", None), ("smooth", SMOOTH)):
        res = softbart.fit(
            "y ~ .", train, family="gaussian", prior=prior, seed=fold, n_jobs=1, progress=False
        )
        table = res.get_prediction(test).summary_frame()
        found[method] = (table["mean"] - test.y) ** 2
        found[f"{method} covers"] = test.y.between(table.obs_ci_lower, table.obs_ci_upper)
    return pd.DataFrame(found)


def real_data(sets: dict[str, pd.DataFrame]) -> None:
    calls = [(name, df, k) for name, df in sets.items() for k in folds_of(df)]
    means = (
        pd.concat(Parallel(-1)(delayed(one_fold)(*call) for call in calls)).groupby("set").mean()
    )
    ratios = pd.DataFrame(
        {f"over {k}": (means.smooth / means[k]) ** 0.5 for k in ("default", "lm")}
    )
    covers = means.filter(like="covers")
    print(
        ratios.join(covers).round(3),
        geometric_mean(ratios).round(3),
        covers.mean().round(3),
        sep="\n",
    )


def one_curve(truth: str, n: int, is_log: bool, seed: int) -> dict[str, Any]:
    """The dose is evenly spread, or its log is."""
    warnings.simplefilter("ignore")
    rng, grid, curve = np.random.default_rng([seed, n]), np.linspace(0.02, 0.98, 49), TRUTHS[truth]
    x, w, noise = rng.random(n), *rng.normal(size=(2, n))
    doses = (lambda x: 1000**x) if is_log else (lambda x: x)
    df = pd.DataFrame({"dose": doses(x), "w": w + x, "y": curve(x) + np.sin(w + x) + noise / 2})
    found, true = {"truth": truth}, curve(grid) + np.sin(df.w).mean()
    for name, term in (("free", "dose"), ("monotone", "increasing(dose)")):
        res = softbart.fit(f"y ~ {term} + w", df, seed=seed, n_jobs=1, progress=False)
        band = res.partial_dependence("dose", doses(grid)).frame
        found[name] = rmse(band["mean"], true)
        found[f"{name} covers"] = np.mean((band.lower <= true) & (true <= band.upper))
    return found


def monotone(first: int) -> None:
    calls = [
        (t, n, k % 2 == 1, k) for t in TRUTHS for n in (60, 300) for k in range(first, first + 16)
    ]
    means = (
        pd.DataFrame(Parallel(-1)(delayed(one_curve)(*own) for own in calls))
        .groupby("truth")
        .mean()
    )
    means["ratio"] = means.monotone / means.free
    print(means.round(3), means.mean().round(3), sep="\n")


def cost() -> None:
    warnings.simplefilter("ignore")
    new = softbart.datasets.friedman(n=1000, p=1005, sigma=0, seed=9)
    for n, p in ((250, 10), (1000, 10), (4000, 10), (16000, 10), (250, 1005)):
        found = np.zeros((3, 2, 2))
        for seed, k in np.ndindex(3, 2):
            df, began = softbart.datasets.friedman(n=n, p=p, seed=seed), time.perf_counter()
            res = softbart.fit("y ~ .", df, prior=(None, SMOOTH)[k], seed=seed, progress=False)
            found[seed, k] = time.perf_counter() - began, rmse(res.predict(new), new.y)
        seconds, error = np.median(found[:, 1] / found[:, 0], axis=0)
        print(
            f"{n:,} x {p:,}: {seconds:.1f} default fits, and {error:.2f} of their error", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", default="held-out", choices=SETS)
    parser.add_argument("--monotone", action="store_true")
    parser.add_argument("--cost", action="store_true")
    add_data_option(parser)
    options = parser.parse_args()
    if options.monotone:
        monotone(100 if options.sets == "held-out" else 0)
    elif options.cost:
        cost()
    else:
        real_data(read_sets(options.data) if options.data else dict(r_tables(options.sets)))
