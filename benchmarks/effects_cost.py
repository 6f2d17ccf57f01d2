"""What `effects()` costs, as a share of the fit, and its peak memory.

python benchmarks/effects_cost.py [--rows 10000] [--families gaussian probit poisson]
"""

import argparse
import time
import tracemalloc

import numpy as np
import pandas as pd
from common import Results

import softbart


def measure(family: str, rows: int, seed: int) -> dict[str, float]:
    df, rng = softbart.datasets.friedman(rows, 20, seed=seed), np.random.default_rng(seed)
    link = (df["y"] - 14) / 5
    if family != "gaussian":
        df["y"] = rng.poisson(np.exp(link / 2)) if family == "poisson" else rng.normal(link) > 0
    began = time.perf_counter()
    res = softbart.fit("y ~ .", df, family=family, seed=seed)
    found = {"fit, s": time.perf_counter() - began}
    for name, call in {"effects": res.effects, "summary": res.summary}.items():
        began = time.perf_counter()
        call()
        found[f"{name} / fit"] = (time.perf_counter() - began) / found["fit, s"]
    tracemalloc.start()
    res.effects(["x1", "x2"])
    found["peak, MB"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10_000])
    parser.add_argument("--families", nargs="+", default=["gaussian", "probit", "poisson"])
    parser.add_argument("--seeds", type=int, default=3)
    asked, results = parser.parse_args(), Results("effects_cost")
    runs = [
        results.get(measure, family=family, rows=rows, seed=seed)
        for family in asked.families
        for rows in asked.rows
        for seed in range(asked.seeds)
    ]
    table = pd.DataFrame(runs).drop(columns="seed").groupby(["family", "rows"])
    print(table.agg(["min", "max"]).round(2).to_string())
