"""Coverage of a linear coefficient whose variable is correlated with the trees' predictors.

python benchmarks/linear_coverage.py
"""

import argparse

import numpy as np
import pandas as pd
from common import Results, softbart

BETA = 1.5


def run(scaling: str, seed: int) -> dict[str, float]:
    df = softbart.datasets.friedman(500, 5, seed=seed)
    df["z"] = (
        2 * df["x4"] + np.sin(3 * df["x1"]) + np.random.default_rng([seed, 1]).normal(0, 0.5, 500)
    )
    df["y"] += BETA * df["z"]
    res = softbart.fit(
        "y ~ .", df, linear="z", prior=softbart.Prior(scaling=scaling), n_chains=2, seed=seed
    )
    low, high = res.conf_int().loc["z"]
    return {
        "covered": float(low < BETA < high),
        "error": res.params["z"] - BETA,
        "sd": res.bse["z"],
        "ess": res.diagnostics().loc["z", "ess_bulk"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    results, n = Results("linear_coverage"), parser.parse_args().replicates
    table = pd.DataFrame(
        results.get(run, scaling=scaling, seed=k)
        for scaling in ("rank", "linear")
        for k in range(n)
    )
    print(table.drop(columns="seed").groupby("scaling").agg(["mean", "min"]).round(3).to_string())
