"""Do the intervals of `effects` and `margins` cover, on studies drawn at random by `studies.py`?

    python benchmarks/study_coverage.py --half develop --jobs 2 --cells

A cell is one request of one design. The columns of the report are:

    failed    answers that raised or were not finite; they are left out of the other columns
    coverage  the share of 95% intervals that hold the truth, and `se` its Monte Carlo error
    bias      the mean over cells of the estimates' mean error, in their own s.d.
    rms bias  its root mean square, less what the replicates' own noise adds
    width     the median over cells of the median width, over 2 x 1.96 s.d. of the estimates

An exact t interval has a width of 1.22 with six groups, and of 1.09 with twelve. Work on the half
"develop". The half "held-out" is to be run once, when the code is frozen.
"""

import argparse
import hashlib
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import studies
from common import Results
from joblib import Parallel, delayed
from tqdm import tqdm

HALVES = ["develop", "held-out"]
CELL = ["kind", "number", "family", "rows", "groups", "request", "quantity", "asked"]


def choose_designs(half: str, n_designs: int, kinds: list[str]) -> list[studies.Design]:
    """The kinds of study in turn, each with the half's numbers from the lowest up."""
    turns = (divmod(k, len(kinds)) for k in range(n_designs))
    return [studies.draw_design(kinds[k], 2 * turn + HALVES.index(half)) for turn, k in turns]


def failure(error: Exception) -> dict[str, str]:
    return {"error": f"{type(error).__name__}: {error}"[:110]}


def try_request(res: Any, request: studies.Request, corrected: bool) -> dict[str, Any]:
    try:
        values = studies.answer(res, request, corrected=corrected)
    except Exception as error:
        return failure(error)
    if not np.isfinite(values).all():
        return {"error": "The estimate or its interval is not finite."}
    return dict(zip(["estimate", "lower", "upper"], values, strict=True))


def run_replicate(kind: str, number: int, replicate: int, corrected: bool) -> dict[str, Any]:
    design, start = studies.draw_design(kind, number), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        try:
            res = studies.fit(design, replicate)
        except Exception as error:
            answers = [failure(error) for _ in design.requests]
        else:
            answers = [try_request(res, request, corrected) for request in design.requests]
    return {"answers": answers, "seconds": time.process_time() - start}


def find_truths(kind: str, number: int) -> dict[str, Any]:
    return {"truths": studies.truths(studies.draw_design(kind, number))}


def compute_all(
    results: Results, compute: Callable[..., dict[str, Any]], keys: list[dict[str, Any]], jobs: int
) -> list[dict[str, Any]]:
    """Like `results.get` for each key. Only this process writes to the file."""
    missing = [key for key in keys if json.dumps(key) not in results.done]
    values = Parallel(jobs, return_as="generator")(delayed(compute)(**key) for key in missing)
    for key, value in zip(tqdm(missing, disable=None, leave=False), values, strict=True):
        results.get(lambda value=value, **_: value, **key)
    return [results.get(compute, **key) for key in keys]


def run(designs: list[studies.Design], replicates: int, jobs: int, corrected: bool) -> pd.DataFrame:
    """A row for each request of each replicate."""
    digest = hashlib.sha256(Path(studies.__file__).read_bytes()).hexdigest()[:8]
    results = Results(f"study_coverage-{digest}")
    keys = [{"kind": design.kind, "number": design.number} for design in designs]
    truths = compute_all(results, find_truths, keys, jobs)
    fits = [
        key | {"replicate": k, "corrected": corrected} for k in range(replicates) for key in keys
    ]
    outcomes = compute_all(results, run_replicate, fits, jobs)

    rows = []
    for k, outcome in enumerate(outcomes):
        design, true_values = designs[k % len(designs)], truths[k % len(designs)]["truths"]
        for request, truth, answer in zip(
            design.requests, true_values, outcome["answers"], strict=True
        ):
            cell = [design.kind, design.number, design.family, design.n_rows, design.n_groups]
            cell += [request.name, request.quantity, str(request)]
            seconds = outcome["seconds"] / len(design.requests)
            labels = dict(zip(CELL, cell, strict=True))
            rows.append(labels | answer | {"fit": k, "truth": truth, "seconds": seconds})
    columns = [*CELL, "fit", "truth", "estimate", "lower", "upper", "error", "seconds"]
    return pd.DataFrame(rows, columns=columns)


def summarise(answers: pd.DataFrame) -> pd.Series:
    good = answers[answers["error"].isna()]
    counts = {"cells": answers.groupby(CELL).ngroups, "failed": len(answers) - len(good)}
    counts["seconds"] = answers["seconds"].sum()
    if good.empty:
        return pd.Series(counts)

    covers = (good["lower"] <= good["truth"]) & (good["truth"] <= good["upper"])
    by_fit = (covers - covers.mean()).groupby(good["fit"]).sum()  # a fit's requests err together
    good = good.assign(miss=good["estimate"] - good["truth"], width=good["upper"] - good["lower"])
    cells = good.groupby(CELL).agg(
        n=("miss", "size"), miss=("miss", "mean"), sd=("miss", "std"), width=("width", "median")
    )
    cells = cells[cells["n"] > 3]  # with fewer, the square of the bias has no mean
    bias, n = cells["miss"] / cells["sd"], cells["n"]
    squared_bias = bias**2 * (n - 3) / (n - 1) - 1 / n  # unbiased, by the noncentral t's moments
    figures = {
        "coverage": covers.mean(),
        "se": np.sqrt((by_fit**2).sum()) / len(good),
        "bias": bias.mean(),
        "rms bias": np.sqrt(np.maximum(squared_bias.mean(), 0)),
        "width": (cells["width"] / (2 * 1.96 * cells["sd"])).median(),
    }
    return pd.Series(counts | figures)


def print_table(answers: pd.DataFrame, by: list[str]) -> None:
    groups = answers.groupby(by, observed=True)
    table = pd.DataFrame({labels: summarise(group) for labels, group in groups}).T
    table = table.reindex(
        columns=["cells", "failed", "coverage", "se", "bias", "rms bias", "width", "seconds"]
    )
    table = table.rename_axis(by).astype({"cells": int, "failed": int, "seconds": int})
    table = table.round({"coverage": 3, "se": 3, "bias": 2, "rms bias": 2, "width": 2})
    print(table.reset_index().to_string(index=False), end="\n\n")


def report(answers: pd.DataFrame, cells: bool) -> None:
    grouped = answers["groups"].where(answers["groups"] < answers["rows"])
    answers = answers.assign(
        size=pd.cut(answers["rows"], [0, 150, 600, 5000], labels=["50-150", "151-600", "601-5000"]),
        units=pd.cut(grouped, [0, 12, 40, 200], labels=["6-12", "13-40", "41-200"]),
        overall="all",
    )
    if cells:
        print_table(answers, ["kind", "number", "family", "rows", "groups", "asked"])
    for column in ["kind", "family", "request", "quantity", "size", "units", "overall"]:
        print_table(answers, [column])
    failures = answers.groupby(["kind", "number", "family", "error"]).size()
    for (kind, number, family, error), count in failures.items():
        print(f"{count} failed in {kind} {number} ({family}): {error}")


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("--half", choices=HALVES, default="develop")
    parser.add_argument("--designs", type=int, default=60, help="in all, over the chosen kinds")
    parser.add_argument("--replicates", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", choices=studies.KINDS, default=list(studies.KINDS))
    parser.add_argument("--cells", action="store_true", help="also print each cell")
    parser.add_argument("--plain", action="store_true", help="judge the uncorrected posterior")
    args = parser.parse_args()
    designs = choose_designs(args.half, args.designs, args.kinds)
    report(run(designs, args.replicates, args.jobs, corrected=not args.plain), args.cells)


if __name__ == "__main__":
    main()
