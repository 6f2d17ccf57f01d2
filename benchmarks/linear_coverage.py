"""Coverage of a linear coefficient whose variable is correlated with the trees' predictors.

python benchmarks/linear_coverage.py

Beside it is the estimator that knows the true means of y and of z given the predictors.
"""

import argparse

import numpy as np
import pandas as pd
from common import Results, softbart

BETA = 1.5


def run(seed: int) -> dict[str, float]:
    df, truth = (softbart.datasets.friedman(500, 5, sigma, seed) for sigma in (1, 0))
    own, noise = np.random.default_rng([seed, 1]).normal(0, 0.5, 500), df["y"] - truth["y"]
    df["z"] = 2 * df["x4"] + np.sin(3 * df["x1"]) + own
    df["y"] += BETA * df["z"]
    res = softbart.fit("y ~ .", df, linear="z", n_chains=2, n_draws=250, seed=seed)
    (low, high), error = res.conf_int().loc["z"], own @ noise / (own @ own)
    return {
        "covered": float(low < BETA < high),
        "error": res.params["z"] - BETA,
        "sd": res.bse["z"],
        "oracle covered": float(
            abs(error) < 1.965 * np.sqrt(np.var(noise - error * own, ddof=1) / (own @ own))
        ),
        "oracle error": error,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    results, n = Results("linear_coverage"), parser.parse_args().replicates
    table = pd.DataFrame(results.get(run, seed=k) for k in range(n)).drop(columns="seed")
    table["difference"] = table["covered"] - table["oracle covered"]
    print(table.agg(["mean", "std", "sem"]).round(4).to_string())
