"""`causal` beside stochtree's BCF, and beside `varying=` with a fitted propensity.

python benchmarks/causal.py ihdp --data DIR      DIR holds rows.csv and outcomes.csv
python benchmarks/causal.py simulated

The IHDP data are the ten replicates in the GitHub repository AMLab-Amsterdam/CEVAE. rows.csv has
the columns row, z and x1 to x25. outcomes.csv has replicate, row, the observed y and the true
effect.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from common import Results, geometric_mean, rmse, softbart
from scipy.special import ndtr

METHODS = ["causal", "varying", "stochtree"]


def simulate(seed: int, n: int = 250) -> tuple[pd.DataFrame, np.ndarray]:
    """The four designs of Hahn, Murray and Carvalho (2020), in turn."""
    rng, is_nonlinear, is_varying = np.random.default_rng(seed), seed % 2, seed // 2 % 2
    df = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    df["x4"], df["x5"] = rng.integers(0, 2, n), rng.integers(0, 3, n)
    by_level = np.array([2, -1, -4])[df["x5"]]
    mu = by_level + (-6 + 6 * abs(df["x3"] - 1) if is_nonlinear else 1 + df["x1"] * df["x3"])
    effect = (1 + 2 * df["x2"] * df["x4"]).to_numpy() if is_varying else np.full(n, 3.0)
    chance = 0.8 * ndtr(3 * mu / mu.std() - 0.5 * df["x1"]) + 0.05 + rng.random(n) / 10
    df["z"] = 1 * (rng.random(n) < chance)
    return df.assign(y=mu + effect * df["z"] + rng.normal(size=n)), effect


def effects(method: str, df: pd.DataFrame, seed: int) -> np.ndarray:
    """Draws of each row's effect, as (draw, row)."""
    if method == "causal":
        return softbart.causal("y ~ .", df, "z", seed=seed).coefficient().draws.reshape(-1, len(df))
    if method == "varying":
        df = df.assign(score=softbart.fit("z ~ . - y", df, seed=seed).fittedvalues)
        return (
            softbart.fit("y ~ .", df, varying="z", seed=seed)
            .coefficient()
            .draws.reshape(-1, len(df))
        )
    from stochtree import BCFModel

    model, X = BCFModel(), df.drop(columns=["y", "z"]).to_numpy(float)
    settings = {"num_threads": 1, "random_seed": seed}
    model.sample(
        X,
        df["z"].to_numpy(float),
        df["y"].to_numpy(),
        num_burnin=500,
        num_mcmc=1000,
        general_params=settings,
    )
    return np.squeeze(model.tau_hat_train).T


def scores(draws: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    lower, upper = np.quantile(draws.mean(axis=1), [0.025, 0.975])
    return {
        "error": rmse(draws.mean(axis=0), truth),
        "bias": draws.mean() - truth.mean(),
        "covers": float(lower < truth.mean() < upper),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["ihdp", "simulated"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--replicates", type=int, default=200, help="of causal")
    parser.add_argument("--compared", type=int, default=40, help="of which the others run so many")
    args, results = parser.parse_args(), Results("causal")

    def run(part: str, method: str, seed: int) -> dict[str, float]:
        if part == "simulated":
            df, truth = simulate(seed)
        else:
            outcomes = pd.read_csv(args.data / "outcomes.csv")
            own = outcomes[outcomes["replicate"] == outcomes["replicate"].unique()[seed]]
            df = (
                pd.read_csv(args.data / "rows.csv")
                .filter(regex="^[xz]")
                .assign(y=own["y"].to_numpy())
            )
            truth = own["effect"].to_numpy()
        return scores(effects(method, df, seed), truth)

    total, compared = (10, 10) if args.part == "ihdp" else (args.replicates, args.compared)
    table = pd.DataFrame(
        results.get(run, part=args.part, method=method, seed=seed)
        for seed in range(total)
        for method in METHODS[: 3 if seed < compared else 1]
    )
    errors = table.pivot_table("error", "seed", "method").dropna()
    ratios = errors.div(errors["stochtree"], axis=0)
    print(
        "Error of each row's effect against stochtree's",
        geometric_mean(ratios),
        np.log(ratios).sem(),
        sep="\n",
    )
    print(
        table.groupby("method")[["error", "bias", "covers"]]
        .agg(["mean", "sem", "count"])
        .round(3)
        .to_string()
    )


if __name__ == "__main__":
    main()
