"""How often is a law that never was found to change homicide rates?

    python benchmarks/placebo_laws.py [--placebos 100] [--states 50 12]

The data are causaldata's castle panel of 50 states, 2000 to 2010. Each placebo draws the states,
and gives half of them a law from a random year on. Our effect on the treated rows stands beside
two-way fixed effects, with errors clustered by state and a t interval. `width` is the median width,
and `needed` is 2 x 1.96 s.d. of the estimates.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from causaldata import castle
from common import Results
from studies import SHORT_FIT

import softbart

PANEL = castle.load_pandas().data[["sid", "year", "l_homicide"]].astype({"sid": int, "year": int})
FIRST_YEARS = np.arange(2003, 2009)  # at least three years before the law, and three under it


def with_placebo(n_states: int, placebo: int) -> pd.DataFrame:
    rng = np.random.default_rng([n_states, placebo])
    states = rng.choice(PANEL["sid"].unique(), n_states, replace=False)
    df = PANEL[PANEL["sid"].isin(states)]
    law = df["sid"].isin(states[: n_states // 2]) & (df["year"] >= rng.choice(FIRST_YEARS))
    return df.assign(law=law.astype(int))


def estimate(n_states: int, placebo: int, method: str) -> dict[str, Any]:
    df = with_placebo(n_states, placebo)
    if method == "softbart":
        res = softbart.fit("l_homicide ~ law + year + (1 | sid)", df, seed=placebo, **SHORT_FIT)
        frame = res.effects("law", data=df[df["law"] == 1]).frame
        return frame[["estimate", "lower", "upper"]].iloc[0].to_dict()
    model = smf.ols("l_homicide ~ law + C(year) + C(sid)", df)
    ols = model.fit(cov_type="cluster", cov_kwds={"groups": df["sid"]}, use_t=True)
    lower, upper = ols.conf_int().loc["law"]
    return {"estimate": ols.params["law"], "lower": lower, "upper": upper}


def summarise(placebos: pd.DataFrame) -> pd.Series:
    significant = (placebos["lower"] > 0) | (placebos["upper"] < 0)
    figures = {
        "false positives": significant.mean(),
        "se": significant.sem(),
        "mean estimate": placebos["estimate"].mean(),
        "width": (placebos["upper"] - placebos["lower"]).median(),
        "needed": 2 * 1.96 * placebos["estimate"].std(),
    }
    return pd.Series(figures)


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("--placebos", type=int, default=100)
    parser.add_argument("--states", type=int, nargs="+", default=[50, 12])
    args = parser.parse_args()

    results = Results("placebo_laws")
    placebos = pd.DataFrame(
        results.get(estimate, n_states=n_states, placebo=placebo, method=method)
        for n_states in args.states
        for placebo in range(args.placebos)
        for method in ["softbart", "fixed effects"]
    )
    groups = placebos.groupby(["n_states", "method"], sort=False)
    print(groups[["estimate", "lower", "upper"]].apply(summarise).round(3).to_string())


if __name__ == "__main__":
    main()
