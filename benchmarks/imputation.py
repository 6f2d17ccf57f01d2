"""missing="impute" beside R's mice with a GLM, on real covariates with made-up responses and gaps.

    python benchmarks/imputation.py [--half held-out] [--replicates 4] [--rscript Rscript]
    python benchmarks/imputation.py --cost

The tables, and the truths "linear" and "bent", are those of coefficients.py. A "curved" truth adds
a square and a product of the strongest confounders to the linear one. Three columns, among them the
term of interest in every other replicate, lose 10, 25 and 40% of their values, by the response and
by a complete column. The method was settled on the half "develop" alone.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from coefficients import FAMILIES, TABLES, covariates, in_r, simulated, standard, truth
from joblib import Parallel, delayed
from scipy.optimize import brentq
from scipy.special import expit

import softbart

SHARES = (0.1, 0.25, 0.4)
MOST_ROWS = 500
MICE = """
suppressMessages({library(mice); library(survival)})
for (path in commandArgs(TRUE)) {
  d <- read.csv(path, stringsAsFactors = TRUE, na.strings = "")
  parts <- strsplit(basename(path), "-")[[1]]; terms <- setdiff(names(d), c("y", "status"))
  given <- d
  if (parts[2] == "cox") given$y <- nelsonaalen(d, y, status)
  frames <- complete(mice(given, m = 20, printFlag = FALSE, seed = 1), "all")
  fits <- lapply(frames, function(f) { f$y <- d$y
    if (parts[2] == "cox") coxph(reformulate(terms, "Surv(y, status)"), f) else
      glm(reformulate(terms, "y"), if (parts[2] == "logit") binomial else gaussian, f) })
  row <- subset(summary(pool(fits), conf.int = TRUE), term == parts[3])
  cat(parts[1], row$estimate, row[["2.5 %"]], row[["97.5 %"]], "\\n")
}
"""


def ranked(data: pd.DataFrame) -> pd.DataFrame:
    return data.apply(lambda column: pd.factorize(column, sort=True)[0]).rank()


def confounders(data: pd.DataFrame, term: str) -> list[str]:
    """The strongest come last."""
    others = ranked(data).drop(columns=["y", "status", term], errors="ignore")
    return list(others.corrwith(ranked(data)[term]).abs().sort_values().index)


def with_gaps(data: pd.DataFrame, term: str, seed: int, rng: np.random.Generator) -> pd.DataFrame:
    numbers, names = ranked(data), confounders(data, term)
    lost = [names[-3], term, names[-1]] if seed % 2 else names[-3:]
    outcome = standard(numbers.get("status", numbers["y"]).to_numpy())
    for k, (name, share) in enumerate(zip(lost, SHARES, strict=True)):
        other = standard(numbers[names[0] if seed % 2 else term].to_numpy())
        link = 0.7 * outcome * (-1) ** k + 0.5 * other + 0.4 * outcome * other
        level = brentq(lambda c, link=link, share=share: expit(link + c).mean() - share, -20, 20)
        data = data.assign(**{name: data[name].mask(rng.random(len(data)) < expit(link + level))})
    return data


def replicate(
    table: tuple[str, ...], place: int, kind: str, family: str, seed: int
) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    frame = covariates(*table)[:MOST_ROWS]
    term, size = frame.columns[place], FAMILIES[family]
    rng = np.random.default_rng([seed, *f"{table}{term}{kind}{family}".encode()])
    link, slopes = truth(frame, term, "bent" if kind == "bent" else "linear")
    if kind == "curved":
        second, first = (
            standard(ranked(frame)[k].to_numpy()) for k in confounders(frame, term)[-2:]
        )
        link = link + 0.4 * (first**2 - 1) + 0.3 * first * second
    data = with_gaps(simulated(frame, size * link, family, rng), term, seed, rng)
    formula = "Surv(y, status) ~ ." if family == "cox" else "y ~ ."
    row = {"truth": kind, "family": family, "term": term, "data": data, "true": size * slopes[term]}
    for missing in ("impute", "keep"):
        res = softbart.fit(
            formula, data, family=family, missing=missing, seed=seed, n_jobs=1, progress=False
        )
        row[missing] = res.coef_table(term).frame[["estimate", "lower", "upper"]].to_numpy()[0]
    return row


def by_mice(rows: pd.DataFrame, rscript: str) -> list[np.ndarray]:
    found = in_r(rscript, MICE, rows)
    return list(found[np.argsort(found[:, 0]), 1:])


def report(rows: pd.DataFrame) -> None:
    """Bias is away from zero, in our standard errors. Width is over ours."""
    unit = np.array([(upper - lower) / 3.92 for _, lower, upper in rows.impute])
    parts = {}
    for method in [name for name in ("impute", "keep", "mice") if name in rows]:
        error, lower, upper = np.array(list(rows[method])).T - rows.true.to_numpy()
        each = pd.DataFrame(
            {
                "covers": lower * upper <= 0,
                "bias": error / unit * np.where(rows.true < 0, -1, 1),
                "rmse": (error / unit) ** 2,
                "width": (upper - lower) / 3.92 / unit,
            }
        )
        by = [each.groupby([rows.truth, own]).mean() for own in (rows.family, ["all"] * len(rows))]
        parts[method] = pd.concat(by).assign(rmse=lambda means: means.rmse**0.5)
    print(f"{len(rows)} fits\n{pd.concat(parts, axis=1).round(2).to_string()}")


def cost() -> None:
    warnings.simplefilter("ignore")
    for n in (500, 5000):
        df = softbart.datasets.friedman(n=n, p=10, seed=1)
        gaps = df.mask(
            (np.random.default_rng(1).random(df.shape) < 0.2)
            & df.columns.isin(df.columns.drop("y")[:5])
        )
        times = np.zeros((3, 2, 2))
        for seed, k in np.ndindex(3, 2):
            wall, cpu = time.perf_counter(), time.process_time()
            softbart.fit("y ~ .", gaps, missing=("keep", "impute")[k], seed=seed, progress=False)
            times[seed, k] = time.perf_counter() - wall, time.process_time() - cpu
        (plain, _), (wall, cpu) = np.median(times, axis=0)
        print(f"{n:,} rows: {wall / plain:.1f} default fits, on {cpu / wall:.1f} cores")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", default="held-out", choices=TABLES)
    parser.add_argument("--replicates", type=int, default=2)
    parser.add_argument("--families", nargs="+", default=["gaussian", "logit", "cox"])
    parser.add_argument("--rscript", help="R's Rscript, with mice; without it, mice is left out")
    parser.add_argument("--cost", action="store_true")
    options = parser.parse_args()
    if options.cost:
        cost()
        raise SystemExit
    rows = pd.DataFrame(
        Parallel(-1)(
            delayed(replicate)(table, place, kind, family, seed)
            for table in TABLES[options.half]
            for place in (0, 1)
            for kind in ("linear", "curved", "bent")
            for family in options.families
            for seed in range(options.replicates)
        )
    )
    report(rows.assign(mice=by_mice(rows, options.rscript)) if options.rscript else rows)
