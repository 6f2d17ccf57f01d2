"""Whether a fit's own account of itself is true: its precision, its warnings and its intervals.

python benchmarks/trust.py PART --data DIR [DIR ...]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from common import Results, add_data_option, read_sets, split

import softbart
from softbart import datasets
from softbart.checks import findings


def fit(*arguments: object, **options: object) -> tuple[softbart.SoftBARTResults, set[str]]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        res = softbart.fit(*arguments, **options)
    return res, {warning.category.__name__ for warning in caught}


def precision(sets: dict[str, pd.DataFrame]) -> None:
    """`precision` against the spread over seeds, and the chains that 0.1 takes.

    A refined fit's chains are independent, so each four of them are a default fit with a seed of
    its own. Their spread is taken at the held-out rows, which `precision` has not seen.
    """

    def run(data: str) -> dict:
        train, test = split(sets[data], 0)
        first, _ = fit("y ~ .", train, seed=0)
        with warnings.catch_warnings(record=True, action="always") as caught:
            refined = first.refine()
        n_chains = len(refined.draws["sigma"])
        more = refined.refine(1e-3, max(n_chains, 24))
        draws = more.predict_draws(test[:500])
        fits = draws[: len(draws) // 4 * 4].reshape(-1, 4 * draws.shape[1], draws.shape[2])
        spread = np.median(fits.mean(axis=1).std(axis=0, ddof=1) / fits.std(axis=1).mean(axis=0))
        began = time.process_time()
        first.predict(test, n_jobs=1)
        middle = time.process_time()
        refined.predict(test, n_jobs=1)
        cost = (time.process_time() - middle) / (middle - began)

        def coverage(res: softbart.SoftBARTResults, alpha: float) -> float:
            return test["y"].between(*res.get_prediction(test).conf_int(True, alpha).T).mean()

        return {
            "precision": first.precision, "spread": spread, "ratio": first.precision / spread,
            "refined": refined.precision, "chains": n_chains, "warnings": len(caught),
            "predict cost": cost, "90%": coverage(first, 0.1), "95%": coverage(first, 0.05),
            "95% refined": coverage(refined, 0.05),
        }  # fmt: skip

    results = Results("precision")
    table = pd.DataFrame(results.get(run, data=name) for name in sets).set_index("data")
    print(table.round(3).to_string(), table.mean().round(3), sep="\n")


def real(sets: dict[str, pd.DataFrame]) -> None:
    """What a default fit of each whole set says, and what its checks cost."""
    for name, df in sets.items():
        began = time.process_time()
        res, said = fit("y ~ . - fold", df, seed=0)
        middle = time.process_time()
        findings.run(res._posterior, res._fitted.sample)
        share = (time.process_time() - middle) / (middle - began)
        table, far = res.check(), 0
        for fold in range(5):
            train, test = split(df, fold)
            short = fit("y ~ .", train, n_chains=1, n_burn=0, n_draws=1, thin=1)[0]
            with warnings.catch_warnings(record=True, action="always") as caught:
                short.predict(test)
            far += any("far outside" in str(warning.message) for warning in caught)
        print(name, sorted(said), list(table.index[~table["ok"]]), f"checks {share:.1%}", end=" ")
        print(f"folds with far rows: {far}", flush=True)


def clean(_: dict[str, pd.DataFrame]) -> None:
    """False alarms on data that the model suits."""
    makers = [
        lambda seed: datasets.friedman(250, 10, seed=seed),
        lambda seed: datasets.friedman(60, 5, 3, seed=seed),
        lambda seed: datasets.curve("sine", 200, seed=seed),
        lambda seed: datasets.curve("step", 200, 0.1, seed=seed),
        lambda seed: datasets.treatment(300, seed=seed),
    ]
    fits = [fit("y ~ .", make(seed), seed=seed) for make in makers for seed in range(20)]
    for warning in ("DataWarning", "ConvergenceWarning"):
        print(warning, sum(warning in said for _, said in fits), "of", len(fits))
    print(sum(~res.check()["ok"] for res, _ in fits))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (precision, real, clean)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    add_data_option(parser)
    args = parser.parse_args()
    parts[args.part](read_sets(args.data))
