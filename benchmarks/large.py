"""Default fits of Friedman's function with 20 columns and many rows, on all cores.

    python benchmarks/large.py [--rows N] [--seeds K] [--against CHECKOUT]

CHECKOUT is another version of softbart, built in place. Each fit has a process of its own. The
progress bar's estimate of the whole time is read after a twentieth and after a fifth of that time.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from common import rmse, softbart, with_errors
from tqdm.auto import tqdm

from softbart.datasets import friedman


def peak_megabytes() -> float:
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measure(n_rows: int, seed: int) -> dict[str, float]:
    df, new = friedman(n_rows, 20, seed=seed), friedman(10_000, 20, 0, seed=99)
    shown = []

    def note(bar: tqdm, *_: object, **__: object) -> None:
        state = bar.format_dict
        if state["rate"]:
            shown.append((state["elapsed"], state["elapsed"] + (bar.total - bar.n) / state["rate"]))

    tqdm.display = note
    softbart.fit("y ~ .", df[:100], n_burn=9, n_draws=9)  # for the imports
    before, began = peak_megabytes(), time.perf_counter()
    res = softbart.fit("y ~ .", df, seed=seed, progress=True)
    found = {"seconds": time.perf_counter() - began, "MB": peak_megabytes() - before}
    elapsed, estimate = np.transpose(shown) / shown[-1][0]
    found |= {f"estimate at {at:.0%}": np.interp(at, elapsed, estimate) for at in (0.05, 0.2)}
    return found | {
        "RMSE x 100": 100 * rmse(res.predict(new), new["y"]),
        "precision": res.precision,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--against")
    parser.add_argument("--only", type=int, help=argparse.SUPPRESS)
    args, rows = parser.parse_args(), []
    if args.only is not None:
        print(json.dumps(measure(args.rows, args.only)))
        return
    versions = {"this": {}} | ({"other": {"PYTHONPATH": args.against}} if args.against else {})
    for seed in range(1, args.seeds + 1):
        for version, environment in versions.items():
            command = [sys.executable, *sys.argv, "--only", str(seed)]
            found = json.loads(subprocess.check_output(command, env=os.environ | environment))
            rows.append({"version": version} | found)
            print(rows[-1], flush=True)
    print(with_errors(pd.DataFrame(rows), "version"))


if __name__ == "__main__":
    main()
