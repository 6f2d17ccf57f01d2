"""Average treatment effects and the test of heterogeneity, where the answer is known.

python benchmarks/treatment_effects.py acic             the ten ACIC 2016 instances in causallib
python benchmarks/treatment_effects.py ihdp --data DIR  DIR as for causal.py
python benchmarks/treatment_effects.py heterogeneity    its level and its power
python benchmarks/treatment_effects.py published        NHEFS and LaLonde, from causaldata
"""

import argparse
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import softbart

RUN = {"n_chains": 2, "n_burn": 1000, "n_draws": 250, "thin": 4, "n_jobs": 1}
N_PARTS = 4  # of each ACIC instance


def scored(df: pd.DataFrame, truths: dict[str, float], seed: int) -> list[dict[str, Any]]:
    with warnings.catch_warnings(action="ignore"):
        res, found = softbart.causal("y ~ .", df, "z", seed=seed, **RUN), []
        asked = {
            "population": {},
            "own rows": {"data": df},
            "own treated": {"data": df, "on": "treated"},
        }
        for target, true in truths.items():
            for corrected in (False, True):
                row = res.effects(corrected=corrected, **asked[target]).frame.iloc[0]
                found.append(
                    {
                        "target": target, "corrected": corrected,
                        "width": row["upper"] - row["lower"],
                        "covers": float(row["lower"] <= true <= row["upper"]),
                        "error": abs(row["estimate"] - true),
                    }
                )  # fmt: skip
    return found


def acic(seed: int, _: Path) -> list[dict[str, Any]]:
    folder = Path(find_spec("causallib").origin).parent / "datasets/data/acic_challenge_2016"
    own = pd.read_csv(folder / f"zymu_{seed % 10 + 1}.csv")
    df = pd.read_csv(folder / "x.csv").assign(
        z=own["z"], y=own["y1"].where(own["z"] == 1, own["y0"])
    )
    effect, (turn, part) = own["mu1"] - own["mu0"], divmod(seed // 10, N_PARTS)
    df = df.iloc[np.random.default_rng(turn).permutation(len(df))[part::N_PARTS]]
    truths = {
        "population": effect.mean(),
        "own rows": effect[df.index].mean(),
        "own treated": effect[df.index[df["z"] == 1]].mean(),
    }
    return scored(df, truths, seed)


def ihdp(seed: int, folder: Path) -> list[dict[str, Any]]:
    outcomes = pd.read_csv(folder / "outcomes.csv")
    own = outcomes[outcomes["replicate"] == outcomes["replicate"].unique()[seed]].reset_index()
    df = pd.read_csv(folder / "rows.csv").filter(regex="^[xz]").assign(y=own["y"])
    effect = own["effect"]
    return scored(df, {"own rows": effect.mean(), "own treated": effect[df["z"] == 1].mean()}, seed)


def heterogeneity(seed: int, _: Path) -> list[dict[str, Any]]:
    """Three in five have a constant effect. All have 400 rows, confounding and uneven noise."""
    rng, spread = np.random.default_rng(seed), [0, 0, 0, 0.25, 0.5][seed % 5]
    df = pd.DataFrame(rng.normal(size=(400, 5))).add_prefix("x")
    base = df["x0"] + np.sin(2 * df["x1"]) + df["x2"] * df["x3"] / 2
    df["z"] = 1 * (rng.random(400) < special.expit(0.8 * base))
    df["y"] = rng.normal(base + df["z"] * (1 + spread * df["x2"]), 0.8 + 0.4 * df["z"])
    with warnings.catch_warnings(action="ignore"):
        res = softbart.causal("y ~ .", df, "z", seed=seed, **RUN | {"n_burn": 500, "n_draws": 10})
        found = res.heterogeneity()
    covers = (found.frame["lower"] < 1) & (found.frame["upper"] > 1)
    return [
        {
            "target": f"s.d. of the effects {spread}", "corrected": "",
            "p < 0.05": float(found.p_value < 0.05),
            "groups cover": np.nan if spread else covers.mean(),
        }
    ]  # fmt: skip


def published() -> None:
    import causaldata

    df = causaldata.nhefs_complete.load_pandas().data
    terms = "sex + race + age + education + smokeintensity + smokeyrs + exercise + active + wt71"
    print("NHEFS, published as 3.4 to 3.5 kg")
    print(softbart.causal(f"wt82_71 ~ {terms}", df, "qsmk", seed=1).effects())
    df = causaldata.nsw_mixtape.load_pandas().data.drop(columns="data_id")
    print("LaLonde's experiment, whose difference of means is 1,794")
    for propensity in (df["treat"].mean(), None):
        print(softbart.causal("re78 ~ .", df, "treat", propensity=propensity, seed=1).effects())


if __name__ == "__main__":
    parts = {"acic": (acic, 80), "ihdp": (ihdp, 10), "heterogeneity": (heterogeneity, 500)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[*parts, "published"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    asked = parser.parse_args()
    if asked.part == "published":
        published()
    else:
        one, count = parts[asked.part]
        calls = (delayed(one)(seed, asked.data) for seed in range(asked.replicates or count))
        table = pd.DataFrame([row for rows in Parallel(asked.jobs)(calls) for row in rows])
        print(table.groupby(["target", "corrected"]).agg(["mean", "sem"]).round(3).to_string())
