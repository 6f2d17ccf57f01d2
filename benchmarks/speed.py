"""Time per sweep of 50 trees on one core, beside stochtree and bartz.

    python benchmarks/speed.py

Every figure is the difference between a long and a short run through the package's own fit
function, each the best of several repeats. Packages take turns, so that they meet the same noise.
"""

import argparse
import os
import time
from collections.abc import Callable

if hasattr(os, "sched_setaffinity"):  # before any library counts the cores
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import pandas as pd
from common import softbart

from softbart._core.kernels import dispatch as kernels

# rows, columns: sweeps of the short run and of the long one
SIZES = {(250, 100): (200, 2200), (2500, 20): (40, 440), (25_000, 20): (10, 110)}


def run_softbart(df: pd.DataFrame, n_burn: int, n_kept: int) -> None:
    prior = softbart.Prior(sigma_scale=2.5)  # spares the lasso, whose time would only add noise
    softbart.fit(
        "y ~ .", df, prior=prior, n_chains=1, n_burn=n_burn, n_draws=n_kept // 5, thin=5, seed=1
    )


def run_stochtree(df: pd.DataFrame, n_burn: int, n_kept: int) -> None:
    from stochtree import BARTModel

    BARTModel().sample(
        df.iloc[:, 1:].to_numpy(), df["y"].to_numpy(), num_gfr=0, num_burnin=n_burn,
        num_mcmc=n_kept // 5, general_params={"num_threads": 1, "keep_every": 5, "random_seed": 1},
        mean_forest_params={"num_trees": 50},
    )  # fmt: skip


def run_bartz(df: pd.DataFrame, n_burn: int, n_kept: int) -> None:
    import jax
    from bartz.BART import gbart

    fitted = gbart(
        df.iloc[:, 1:].to_numpy(), df["y"].to_numpy(), ntree=50, nskip=n_burn, ndpost=n_kept // 5,
        keepevery=5, printevery=None, sigest=2.5, seed=1,
    )  # fmt: skip
    jax.block_until_ready(fitted.sigma)


RUNS = {"softbart": run_softbart, "stochtree": run_stochtree, "bartz": run_bartz}


def seconds(run: Callable[..., None], *arguments: object) -> float:
    began = time.perf_counter()
    run(*arguments)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", nargs="*", choices=list(RUNS)[1:], default=list(RUNS)[1:])
    parser.add_argument("--repeats", type=int, default=6, help="bartz compiles during the first")
    parser.add_argument("--kernels", choices=kernels.variants(), default=kernels.current())
    args = parser.parse_args()
    kernels.use(args.kernels)
    print(f"Milliseconds per sweep, with the {args.kernels} kernels")
    for (n, p), (short, long) in SIZES.items():
        df = softbart.datasets.friedman(n, p, seed=1)
        times = pd.DataFrame(
            (name, total, seconds(RUNS[name], df, total // 2, total // 2))
            for _ in range(args.repeats)
            for name in ["softbart", *args.peers]
            for total in (short, long)
        ).pivot_table(2, 0, 1, "min")
        pace = 1000 * (times[long] - times[short]) / (long - short)
        peers = (f"{k} {pace[k]:.3g} ({pace[k] / pace['softbart']:.1f}x)" for k in args.peers)
        print(f"{n:,} x {p}: softbart {pace['softbart']:.3g}", *peers, sep=", ", flush=True)


if __name__ == "__main__":
    main()
