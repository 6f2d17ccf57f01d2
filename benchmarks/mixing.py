"""Effective draws of f per CPU second, with four default chains.

    python benchmarks/mixing.py --data DIR

DIR holds diamonds.csv and tecator.csv. Without it, only the simulations run.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from common import geometric_mean, softbart

from softbart.datasets import friedman


def measure(train: pd.DataFrame, new: pd.DataFrame, seed: int) -> dict[str, float]:
    began = time.process_time()
    res = softbart.fit("y ~ .", train, seed=seed)
    seconds = time.process_time() - began
    f = np.moveaxis(res.predict_draws(new), 2, 0)
    sizes = array_stats.ess(f)
    return {
        "median ESS": np.median(sizes),
        "median ESS/s": np.median(sizes) / seconds,
        "worst ESS/s": sizes.min() / seconds,
        "median R-hat": np.median(array_stats.rhat(f)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    cases = {
        f"Friedman {n} x {p}": (friedman(n, p, seed=1), friedman(100, p, seed=2))
        for n, p in ((250, 100), (2500, 20))
    }
    for name in ("diamonds", "tecator") if args.data else ():
        df = pd.read_csv(args.data / f"{name}.csv")
        held_out = df.pop("fold") == 0
        cases[name] = df[~held_out], df[held_out]
    table = pd.DataFrame({
        name: geometric_mean(pd.DataFrame(measure(*case, seed) for seed in range(args.seeds)))
        for name, case in cases.items()
    }).T  # fmt: skip
    table.loc["geometric mean"] = geometric_mean(table)
    print(table.round(2))


if __name__ == "__main__":
    main()
