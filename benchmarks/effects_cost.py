"""What `effects()` costs, as a share of the fit, and its peak memory.

python benchmarks/effects_cost.py [--rows 1000 10000] [--columns 10] [--families gaussian cox]
python benchmarks/effects_cost.py --times 1000 --rows 10000
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import Results

import softbart


def fitted(family: str, rows: int, columns: int, seed: int, **options: Any) -> Any:
    df, rng = softbart.datasets.friedman(rows, columns, seed=seed), np.random.default_rng(seed)
    link = (df["y"] - 14) / 5
    if family == "cox":
        df["y"] = rng.exponential(np.exp(link))
    elif family != "gaussian":
        df["y"] = rng.poisson(np.exp(link / 2)) if family == "poisson" else rng.normal(link) > 0
    response = "Surv(pmin(y, 3), y < 3)" if family == "cox" else "y"
    return softbart.fit(f"{response} ~ .", df, family=family, seed=seed, **options)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    answer = call()
    return time.perf_counter() - began, answer


def measure(family: str, rows: int, columns: int, seed: int) -> dict[str, float]:
    seconds, res = timed(lambda: fitted(family, rows, columns, seed))
    effects = timed(lambda: res.effects(kind="survival" if family == "cox" else "mean"))[0]
    return {
        "fit, s": seconds,
        "effects / fit": effects / seconds,
        "ms for each term": 1000 * effects / columns,
        "summary / fit": timed(res.summary)[0] / seconds,
    }


def peak_of_curve(rows: int, n_times: int) -> float:
    """In MB. Blocks shrink as draws grow, so a short fit has about the peak of a default one."""
    res = fitted("cox", rows, 10, 0, n_burn=200, n_draws=50, thin=1)
    tracemalloc.start()
    res.margins(kind="survival", times=np.linspace(0, 3, n_times))
    return tracemalloc.get_traced_memory()[1] / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--columns", type=int, nargs="+", default=[10])
    parser.add_argument("--families", nargs="+", default=["gaussian", "probit", "poisson"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--times", type=int, help="give the memory of a curve at so many times")
    asked, results = parser.parse_args(), Results("effects_cost")
    if asked.times:
        for rows in asked.rows:
            print(f"{rows:,} rows: {peak_of_curve(rows, asked.times):.0f} MB")
        raise SystemExit
    runs = [
        results.get(measure, family=family, rows=rows, columns=columns, seed=seed)
        for family in asked.families
        for rows in asked.rows
        for columns in asked.columns
        for seed in range(asked.seeds)
    ]
    table = pd.DataFrame(runs).drop(columns="seed").groupby(["family", "rows", "columns"])
    print(table.agg(["min", "max"]).round(2).to_string())
