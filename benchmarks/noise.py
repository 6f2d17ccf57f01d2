"""Student and uneven noise against the Gaussian model.

python benchmarks/noise.py --data DIR [DIR ...]
"""

import argparse

import numpy as np
import pandas as pd
from common import Results, add_data_option, folds_of, geometric_mean, read_sets, rmse, split

import softbart
from softbart.datasets import friedman

MODELS = {
    "gaussian": {},
    "student": {"family": "student"},
    "scale": {"scale": "."},
    "both": {"family": "student", "scale": "."},
}


def simulated(seed: int) -> dict[str, float]:
    df, new = friedman(300, 8, seed=seed), friedman(1000, 8, 0, seed=1000 + seed)
    spoiled = df.assign(y=df["y"] * np.where(df.index == 41, 10, 1))

    def error(data: pd.DataFrame, model: str) -> float:
        return rmse(softbart.fit("y ~ .", data, seed=seed, **MODELS[model]).predict(new), new["y"])

    def fanning(n: int, seed: int) -> pd.DataFrame:
        df, rng = friedman(n, 8, 0, seed), np.random.default_rng([seed, 1])
        return df.assign(y=df["y"] + 0.3 * 10 ** df["x6"] * rng.normal(size=n))

    clean, test = error(df, "gaussian"), fanning(3000, 1000 + seed)
    res = softbart.fit("y ~ .", fanning(1000, seed), scale=".", seed=seed)
    covered = test["y"].between(*res.get_prediction(test).conf_int(obs=True, alpha=0.1).T)
    thirds = covered.groupby(pd.qcut(test["x6"], 3, labels=False)).mean()
    return {
        "Student with an outlier / Gaussian without": error(spoiled, "student") / clean,
        "Gaussian with an outlier / without": error(spoiled, "gaussian") / clean,
        "scale / Gaussian, with even noise": error(df, "scale") / clean,
        **{f"90% coverage, third {k + 1}": share for k, share in thirds.items()},
    }


def crps(draws: np.ndarray, y: np.ndarray) -> float:
    ordered, m = np.sort(draws, axis=0), len(draws)
    spread = (2 * np.arange(m) - m + 1) @ ordered / (m * (m - 1))
    return float(np.mean(np.abs(draws - y).mean(axis=0) - spread))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--replicates", type=int, default=10)
    args, results = parser.parse_args(), Results("noise")
    table = pd.DataFrame(results.get(simulated, seed=seed) for seed in range(args.replicates))
    print(table.drop(columns="seed").agg(["mean", "sem", "min", "max"]).T.round(3), flush=True)
    sets = read_sets(args.data)

    def real(data: str, model: str, fold: int) -> dict[str, float]:
        train, test = split(sets[data], fold)
        res = softbart.fit("y ~ .", train, seed=fold, **MODELS[model])
        draws, y = res.predict_draws(test, "response").reshape(-1, len(test)), test["y"].to_numpy()
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
        return {
            "CRPS": crps(draws, y),
            "log density": res.log_predictive(test).mean(),
            "90% coverage": np.mean((lower <= y) & (y <= upper)),
        }

    rows = [
        results.get(real, data=name, model=model, fold=fold)
        for name, df in sets.items()
        for model in MODELS
        for fold in folds_of(df)
    ]
    if rows:
        means = pd.DataFrame(rows).drop(columns="fold").groupby(["data", "model"]).mean().unstack()
        ratios = means["CRPS"].div(means["CRPS", "gaussian"], axis=0)
        gains = means["log density"].sub(means["log density", "gaussian"], axis=0)
        print("CRPS, relative", ratios.round(3), geometric_mean(ratios).round(3), sep="\n")
        print("Log density per row, gain", gains.round(3), gains.mean().round(3), sep="\n")
        print(means["90% coverage"].round(3), means["90% coverage"].mean().round(3), sep="\n")


if __name__ == "__main__":
    main()
