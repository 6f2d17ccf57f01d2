"""The time of a sweep with correlated noise, over that of one with independent noise.

python benchmarks/correlated_cost.py [--rows 1000 10000 100000]
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy import signal

import softbart
from softbart.sampling.chain import Chain
from softbart.sampling.problem import Problem
from softbart.sampling.settings import Schedule

STRUCTURES = [None, "ar1(step)", "ar1(time)", "unstructured(visit | id)"]
N_BURN, N_ROUNDS, N_SWEEPS = 100, 5, 16


def seconds(n_rows: int, rho: float) -> pd.Series:
    """Of one sweep, as the median over rounds that take the structures in turn."""
    df, step = softbart.datasets.friedman(n_rows, 10, seed=1), np.arange(n_rows)
    formula = "y ~ " + " + ".join(df.columns.drop("y"))
    df["y"] += signal.lfilter([1], [1, -rho], np.random.default_rng(1).normal(0, 3, n_rows))
    uneven = np.random.default_rng(0).exponential(size=n_rows).cumsum()
    df, chains = df.assign(step=step, time=uneven, visit=step % 5, id=step // 5), {}
    for structure in STRUCTURES:
        model = softbart.SoftBART.from_formula(formula, df, correlation=structure)
        chain = Chain(
            Problem.build(model._model, model._sample), Schedule(1, N_BURN, 1000, 1, 1), 0
        )
        chain.advance(N_BURN)
        chains[structure or "independent"] = chain
    times = pd.DataFrame(0.0, range(N_ROUNDS), list(chains))
    for turn in times.index:
        for name, chain in chains.items():
            start = time.process_time()
            chain.advance(N_SWEEPS)
            times.loc[turn, name] = (time.process_time() - start) / N_SWEEPS
    return times.median()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1000, 10_000, 100_000])
    table = pd.DataFrame(
        {(rho, n): seconds(n, rho) for rho in (0.3, 0.9) for n in parser.parse_args().rows}
    ).T
    print(table.div(table["independent"], axis=0).round(2))
    print(
        "Nanoseconds for each row",
        (1e9 * table.div(table.index.get_level_values(1), axis=0)).round(),
        sep="\n",
    )
