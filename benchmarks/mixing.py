"""CPU seconds until the Monte Carlo error at held-out rows is 0.1 posterior s.d.

    python benchmarks/mixing.py [--data DIR ...] [--against CHECKOUT]

Without data it takes the held-out tables of r_tables.py. A quiet set is one where the fit leaves
under a tenth of the variance.

Default fits with different seeds give the spread of their predictions, and so the number of fits
that it takes. CHECKOUT is another version of softbart, built in place. The versions take turns,
each seed in a process of its own. Standard errors come from leaving out one seed at a time.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from common import Results, add_data_option, folds_of, read_sets, softbart, split
from r_tables import r_tables

N_ROWS, PRECISION = 200, 0.1  # the error is judged at no more rows than this


def one_run(df: pd.DataFrame, seed: int) -> dict[str, object]:
    """The held-out rows of all folds, and the mean seconds of a fit."""
    seconds, draws, truth = [], [], []
    for fold in folds_of(df):
        train, test = split(df, fold)
        began = time.process_time()
        res = softbart.fit("y ~ .", train, family="gaussian", seed=5 * seed + fold, n_jobs=1)
        seconds.append(time.process_time() - began)
        draws.append(res.predict_draws(test).reshape(-1, len(test)))
        truth.append(test["y"])
    f = np.hstack(draws)
    some = f[:, :: -(-f.shape[1] // N_ROWS)]
    return {
        "fit": np.mean(seconds),
        "squares": np.mean((f.mean(axis=0) - np.concatenate(truth)) ** 2),
        "left": np.mean((f.mean(axis=0) - np.concatenate(truth)) ** 2) / df["y"].var(),
        "mean": some.mean(axis=0).tolist(),
        "variance": some.var(axis=0).tolist(),
    }


def measures(runs: pd.DataFrame) -> pd.Series:
    """Of one version's runs on one set."""
    between = np.var(list(runs["mean"]), axis=0, ddof=1)
    share = np.median(between / (between + np.mean(list(runs["variance"]), axis=0)))
    fit, error = runs["fit"].mean(), np.sqrt(runs["squares"].mean())
    seconds = fit * share / PRECISION**2
    return pd.Series({"fit": fit, "precision": np.sqrt(share), "seconds": seconds, "RMSE": error})


def log_table(runs: pd.DataFrame, quiet: pd.Series) -> pd.DataFrame:
    logs = np.log(runs.groupby(["data", "version"], sort=False).apply(measures))
    table = logs.xs("this", level="version")
    if (runs["version"] == "other").any():
        table = table.join((table - logs.xs("other", level="version")).add_suffix(" ratio"))
    means = {
        "quiet": table.loc[quiet].mean(),
        "others": table.loc[~quiet].mean(),
        "all": table.mean(),
    }
    return pd.concat([table, pd.DataFrame(means).T])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--against")
    parser.add_argument("--sets", nargs="+")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    sets = read_sets(args.data) or dict(r_tables("held-out"))
    sets = {k: df for k, df in sets.items() if k in (args.sets or [k])}
    if args.only is not None:
        softbart.fit("y ~ .", split(next(iter(sets.values())), 0)[0], n_burn=9)  # for the imports
        print(json.dumps({name: one_run(df, args.only) for name, df in sets.items()}))
        return

    def run(checkout: str | None, seed: int, names: list[str]) -> dict[str, object]:
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        environment |= {"PYTHONPATH": checkout} if checkout else {}
        command = [sys.executable, *sys.argv, "--only", str(seed), "--sets", *names]
        return json.loads(subprocess.check_output(command, env=environment))

    def rows(version: str, seed: int) -> list[dict[str, object]]:
        found = results.get(run, checkout=checkouts[version], seed=seed, names=list(sets))
        return [{"data": name, "version": version, "seed": seed} | found[name] for name in sets]

    checkouts = {"this": None} | ({"other": args.against} if args.against else {})
    results, seeds = Results("mixing"), range(args.seeds)
    with ThreadPoolExecutor(args.jobs) as pool:
        jobs = [pool.submit(rows, version, seed) for seed in seeds for version in checkouts]
    runs = pd.DataFrame(row for job in jobs for row in job.result())
    quiet = runs.groupby("data", sort=False)["left"].mean() < 0.1
    table = np.exp(log_table(runs, quiet))
    errors = table * np.std([log_table(runs[runs["seed"] != k], quiet) for k in seeds], axis=0)
    errors *= np.sqrt(args.seeds - 1)
    print((table.map("{:.4g}".format) + errors.map(" ({:.2g})".format)).to_string())


if __name__ == "__main__":
    main()
