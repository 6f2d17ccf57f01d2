"""The adaptive prior's held-out error, cost and coverage, beside the default's.

    python benchmarks/adaptive.py --data DIR [DIR ...]

The sets that had a part in its design are reported apart from the others.
"""

import argparse
import time

import numpy as np
import pandas as pd
from common import (
    Results,
    add_data_option,
    folds_of,
    geometric_mean,
    read_sets,
    softbart,
    split,
    with_errors,
)
from real_data import set_aside

DESIGN = ("ais", "concrete", "diamonds", "hatco", "power", "tecator", "wine", "yacht")


def measure(df: pd.DataFrame, prior: softbart.Prior, seed: int) -> tuple[float, float, float]:
    """RMSE, CPU seconds, and the coverage of the 90% predictive intervals."""
    seconds, errors, covered = 0.0, [], []
    for fold in folds_of(df):
        train, test = split(df, fold)
        began = time.process_time()
        res = softbart.fit("y ~ .", train, prior=prior, seed=5 * seed + fold, n_jobs=1)
        seconds += time.process_time() - began
        errors.extend(res.predict(test) - test["y"])
        covered.extend(test["y"].between(*res.get_prediction(test).conf_int(obs=True, alpha=0.1).T))
    return float(np.sqrt(np.mean(np.square(errors)))), seconds, float(np.mean(covered))


def compare(df: pd.DataFrame, seed: int) -> dict[str, float]:
    plain, ours = (
        measure(df, prior, seed) for prior in (softbart.Prior(), softbart.Prior.adaptive())
    )
    return {
        "RMSE of fit": plain[0], "RMSE": ours[0] / plain[0], "cost": ours[1] / plain[1],
        "coverage": ours[2], "of fit": plain[2],
    }  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--seeds", type=int, default=3)
    args, results = parser.parse_args(), Results("adaptive")
    from_r = set_aside()
    sets = read_sets(args.data) | from_r
    softbart.fit("y ~ .", split(from_r["Auto"], 0)[0], n_burn=9)  # for the imports
    table = pd.DataFrame(
        results.get(lambda data, seed: compare(sets[data], seed), data=name, seed=seed)
        for seed in range(args.seeds)
        for name in sets
    )
    table["part"] = [
        "design" if name in DESIGN else "set aside" if name in from_r else "other half"
        for name in table["data"]
    ]
    print(with_errors(table.drop(columns="seed"), ["part", "data"]))
    means = table.groupby(["part", "seed"]).agg(
        dict.fromkeys(["RMSE", "cost"], geometric_mean)
        | dict.fromkeys(["coverage", "of fit"], "mean")
    )
    print(with_errors(means, "part"))


if __name__ == "__main__":
    main()
