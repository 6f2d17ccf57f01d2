"""CPU seconds until the Monte Carlo error of the fit is 0.1 posterior s.d., and the error then.

    python benchmarks/mixing.py --data DIR [DIR ...] [--against CHECKOUT]

Independent chains give the spread of their means, and so the number of chains that it takes.
CHECKOUT is another version of softbart, built in place. Each measurement has a process of its own.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from common import Results, add_data_option, geometric_mean, read_sets, softbart, split

from softbart.datasets import friedman

REAL = ("diamonds", "tecator", "wipp", "energy", "concrete", "power")
N_CHAINS, N_ROWS, PRECISION = 8, 200, 0.1


def ours(train: pd.DataFrame, new: pd.DataFrame, seed: int, **options: int) -> tuple:
    """Seconds, and draws as (chain, draw, row). Eight chains keep as many as a default fit."""
    softbart.fit("y ~ .", train[:50], n_burn=1, n_draws=4)  # for the imports
    began = time.process_time()
    res = softbart.fit(
        "y ~ .", train, n_chains=N_CHAINS, n_draws=250, thin=10, seed=seed, n_jobs=1, **options
    )
    return time.process_time() - began, res.predict_draws(new)


def stochtree(train: pd.DataFrame, new: pd.DataFrame, seed: int) -> tuple:
    """50 hard trees, grown greedily for 10 sweeps, and then 500 + 500 sweeps."""
    from stochtree import BARTModel

    X = pd.get_dummies(pd.concat([train, new]).drop(columns="y")).to_numpy(float)
    models, began = [BARTModel() for _ in range(N_CHAINS)], time.process_time()
    for chain, model in enumerate(models):
        options = {"num_threads": 1, "keep_every": 5, "random_seed": seed * N_CHAINS + chain}
        model.sample(
            X[: len(train)], train["y"].to_numpy(float), num_gfr=10, num_burnin=500, num_mcmc=100,
            general_params=options, mean_forest_params={"num_trees": 50},
        )  # fmt: skip
    seconds = time.process_time() - began
    return seconds, np.array([m.predict(X[len(train) :], terms="y_hat").T for m in models])


METHODS = {
    "softbart": ours,
    "n_burn=1000": partial(ours, n_burn=1000),
    "stochtree": stochtree,
    "against": ours,
}


def measure(train: pd.DataFrame, test: pd.DataFrame, method: str, seed: int) -> dict[str, float]:
    seen = train.sample(min(N_ROWS, len(train)), random_state=0)
    seconds, draws = METHODS[method](train, pd.concat([seen, test]), seed)
    f, errors = draws[..., : len(seen)], draws[..., len(seen) :].mean(axis=1) - test["y"].to_numpy()
    between = f.mean(axis=1).var(axis=0, ddof=1)
    needed = np.median(between / (between + f.var(axis=1).mean(axis=0))) / PRECISION**2
    luck = errors.var(axis=0, ddof=1).mean() * (1 / needed - 1 / N_CHAINS)
    return {
        "seconds": seconds / N_CHAINS * needed,
        "RMSE": np.sqrt(np.mean(errors.mean(axis=0) ** 2) + luck),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--against")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    cases = {
        f"Friedman {n} x {p}": (friedman(n, p, seed=1), friedman(1000, p, 0, seed=2))
        for n, p in ((250, 100), (2500, 20))
    } | {name: split(df, 0) for name, df in read_sets(args.data).items() if name in REAL}
    if args.only:
        case, method, seed = args.only
        print(json.dumps(measure(*cases[case], method, int(seed))))
        return

    def run(case: str, method: str, seed: int, against: str | None) -> dict[str, float]:
        environment = os.environ | ({"PYTHONPATH": against} if method == "against" else {})
        command = [sys.executable, *sys.argv, "--only", case, method, str(seed)]
        return json.loads(subprocess.check_output(command, env=environment))

    results = Results("mixing")
    table = pd.DataFrame(
        results.get(run, case=case, method=method, seed=seed, against=args.against)
        for seed in range(args.seeds)
        for case in cases
        for method in METHODS
        if args.against or method != "against"
    ).pivot_table(["seconds", "RMSE"], "case", "method", geometric_mean, sort=False)
    table.loc["geometric mean"] = geometric_mean(table)
    print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
