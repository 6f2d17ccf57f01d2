"""How time and memory scale, as ratios within one run.

python benchmarks/scale.py [part ...]
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import softbart
from large import peak_megabytes

from softbart.datasets import friedman
from softbart.sampling.chain import Chain
from softbart.sampling.problem import Problem
from softbart.sampling.runner import run_chains
from softbart.sampling.settings import Schedule


def best(*calls: Callable[[], object], repeats: int = 5) -> np.ndarray:
    """The least seconds of each call. They take turns."""
    times = np.empty((repeats, len(calls)))
    for repeat, k in np.ndindex(times.shape):
        began = time.perf_counter()
        calls[k]()
        times[repeat, k] = time.perf_counter() - began
    return times.min(axis=0)


def problem_of(df: pd.DataFrame, formula: str = "y ~ .", **options: str) -> Problem:
    model = softbart.SoftBART.from_formula(formula, df, **options)
    return Problem.build(model._model, model._sample)


def warm(problem: Problem, n_burn: int) -> Chain:
    chain = Chain(problem, Schedule(1, n_burn, 10**6, 5, 1), 0)
    chain.advance(n_burn, 2)
    return chain


def columns() -> None:
    chains = [warm(problem_of(friedman(250, p, seed=1)), 2500) for p in (10, 1000)]
    few, many = best(*(partial(chain.advance, 500) for chain in chains), repeats=10)
    print(f"1,000 columns against 10: {many / few:.2f}x the time per sweep")


def rows() -> None:
    small, large = (warm(problem_of(friedman(n, 20, seed=1)), 200) for n in (25_000, 250_000))
    calls = partial(small.advance, 10), partial(large.advance, 10), partial(large.advance, 10, 2)
    few, many, shared = best(*calls)
    leaves = [np.sum(c.trace().state["main.columns"] < 0) / 50 for c in (small, large)]
    print(f"250,000 rows against 25,000: {many / few:.1f}x the time per sweep; leaves", *leaves)
    print(f"One chain of 250,000 rows on two threads: {many / shared:.2f}x as fast")


def chains() -> None:
    df = friedman(250, 100, seed=1)
    fit, problem = partial(softbart.fit, "y ~ .", df, seed=1), problem_of(df)
    sweeps = partial(run_chains, problem, Schedule(4, 800, 500, 4, 1))
    one, two, sweeps_one, sweeps_two = best(
        *(partial(run, n_jobs=n) for run in (fit, sweeps) for n in (1, 2))
    )
    print(f"Four chains on two cores: {sweeps_one / sweeps_two:.2f}x, whole fit {one / two:.2f}x")
    print(f"A default fit takes {two:.2f} s, {1 - sweeps_two / two:.0%} of it outside the sweeps")


def models() -> None:
    for n in (250, 2500):
        df = friedman(n, 20, seed=1)
        problems = {
            "gaussian": problem_of(df),
            "weighted": problem_of(df, weights="x20"),
            "probit": problem_of(df, "I(y > 14) ~ ."),
            "linear": problem_of(df, linear="x19 + x20"),
            "varying (two forests)": problem_of(df, varying="x20"),
            "student": problem_of(df, family="student"),
            "scale": problem_of(df, scale="."),
            "student with scale": problem_of(df, family="student", scale="."),
            "logit": problem_of(df, "I(y > 14) ~ .", family="logit"),
            "ordinal": problem_of(df, "round(y / 6) ~ .", family="ordinal"),
            "multinomial (three forests)": problem_of(
                df, "I((y > 12) + (y > 17)) ~ .", family="multinomial"
            ),
            "poisson": problem_of(df, "round(y^2 / 50) ~ .", family="poisson"),
            "negbin": problem_of(df, "round(y^2 / 50) ~ .", family="negbin"),
            "gamma": problem_of(df, "exp(y / 8) ~ .", family="gamma"),
            "aft": problem_of(df, "Surv(exp(pmin(y, 17) / 8), y < 17) ~ ."),
            "gamma hurdle": problem_of(
                df, "I(exp(y / 8) * (y > 10)) ~ .", family="gamma", zeros="."
            ),
            "poisson hurdle": problem_of(df, "floor(y^2 / 100) ~ .", family="poisson", zeros="."),
            "negbin hurdle": problem_of(df, "floor(y^2 / 100) ~ .", family="negbin", zeros="."),
            "beta": problem_of(df, "plogis(y / 5 - 3) ~ .", family="beta"),
        }
        times = best(
            *(partial(warm(p, 1000).advance, 50_000 // n) for p in problems.values()), repeats=10
        )
        print(
            f"Sweep against Gaussian, {n} rows:",
            *map("{} {:.2f};".format, problems, times / times[0]),
        )


def random_effects() -> None:
    df, groups = friedman(100_000, 20, seed=1), np.arange(100_000) % 10_000
    effects = np.random.default_rng(1).normal(0, 0.5, 10_000)[groups]
    problems = (
        problem_of(df),
        problem_of(df.assign(y=df["y"] + effects, g=groups), "y ~ . + (1 | g)"),
    )
    plain, grouped = best(*(partial(warm(p, 300).advance, 40) for p in problems))
    print(f"100,000 rows in 10,000 groups: {grouped / plain:.2f}x the sweep without them")


def prediction() -> None:
    df, new = friedman(2500, 20, seed=1), friedman(20_000, 20, seed=2)
    res = softbart.fit("y ~ .", df, n_burn=500, thin=1, seed=1)
    branches = (res.draws["n_leaves"] - 1).sum() * res.n_trees
    one, two = best(*(partial(res.predict, new, n_jobs=n) for n in (1, -1)), repeats=3)
    print(f"predict: {one / len(new) / branches * 1e9:.2f} ns per row, branch and draw; ", end="")
    print(f"{one / two:.2f}x as fast on all cores")
    for model in (softbart.fit("y ~ .", friedman(250, 100, seed=1), seed=1), res):
        curve, once = best(partial(model.partial_dependence, "x1"), model.predict)
        print(f"A 50-point curve at {model.nobs} rows: {curve / once:.1f}x one predict")


def encoding() -> None:
    df = friedman(250, 5000, seed=1)

    def encode() -> None:
        model = softbart.SoftBART.from_formula("y ~ .", df)
        model._model.design.encode(model._sample.columns)

    print(f"Formula and encoding, 250 x 5,000: {best(encode)[0]:.2f} s")


def memory() -> None:
    res = softbart.fit("y ~ .", friedman(250, 20, seed=1), seed=1)
    values = np.random.default_rng(1).random((21, 1_000_000))
    values[0] += 10 * np.sin(np.pi * values[1] * values[2]) + 10 * values[3]
    df = pd.DataFrame(values.T, columns=["y", *(f"x{j}" for j in range(1, 21))], copy=False)
    before = peak_megabytes()
    res.get_prediction(df[:50_000]).summary_frame()
    print(f"get_prediction, 50,000 rows x 2,000 draws: {peak_megabytes() - before:.0f} MB")
    softbart.fit("y ~ .", df, n_chains=1, n_burn=20, n_draws=10, thin=1, seed=1).summary()
    print(f"Fit of 1,000,000 x 20: peak {peak_megabytes() - before:.0f} MB above the data frame")


def precision() -> None:
    df = friedman(100_000, 5, sigma=0, seed=1)
    span = np.ptp(df["y"])
    df["y"] += np.random.default_rng(2).normal(0, 1e-4 * span, len(df))
    res = softbart.fit("y ~ .", df, n_chains=1, n_burn=500, n_draws=45, thin=100, seed=1)
    running = res._posterior.record.traces[0].state["mean link.residual"][: len(df)] * span
    drift = np.abs(df["y"] - running - res.predict_draws(df)[0, -1]).max() / span
    print("sigma / range at sweeps 600 to 5,000:", (res.draws["sigma"][0, ::11] / span).round(6))
    print(f"Running fit against a fresh prediction: at most {drift:.1e} of the range")


PARTS = {
    f.__name__: f
    for f in (
        columns,
        rows,
        chains,
        models,
        random_effects,
        prediction,
        encoding,
        memory,
        precision,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    if len(names) == 1:
        PARTS[names[0]]()
    else:
        for name in names:  # a process each, so that peak memory is the part's own
            subprocess.run([sys.executable, __file__, name], check=True)
