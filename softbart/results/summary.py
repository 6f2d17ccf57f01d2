"""The one-screen summary of a fit."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from . import diagnostics
from .posterior import Posterior
from .tables import Report, Table, estimates, number


def summarise(
    posterior: Posterior,
    facts: Mapping[str, Any],
    parameters: pd.DataFrame,
    inclusions: Mapping[str, pd.DataFrame],
    alpha: float,
    max_terms: int,
) -> Report:
    """`parameters` has the mean, s.d. and interval of each; `inclusions` is by forest."""
    design = posterior.design
    parts = [_overview(posterior, facts)]
    if len(parameters):
        parts.append(estimates(parameters, alpha))
    for forest, table in inclusions.items():
        heading = "Term" if forest == "main" else f"Modifier of {design.varying[0].term.name}"
        parts.append(_terms(table, heading, math.ceil(max_terms / len(inclusions))))
    return Report("SoftBART Regression Results", parts, _notes(posterior, facts))


def _overview(posterior: Posterior, facts: Mapping[str, Any]) -> Table:
    design, settings, schedule = posterior.design, posterior.settings, posterior.schedule
    response, prior = design.response, settings.prior
    names = {("soft", True): "SBART", ("hard", True): "DART", ("hard", False): "BART"}
    fit_name, fit = ("Log loss", "log_loss") if response.is_binary else ("R-squared", "rsquared")
    model = "Partially linear" if design.linear else "Regression"
    model = "Varying coefficient" if design.varying else model
    left = [
        ("Dep. Variable:", response.name),
        ("Model:", model),
        ("Family:", response.family),
        ("Prior:", names.get((prior.gate, prior.sparse), "SBART, not sparse")),
        ("No. Trees:", " + ".join([str(settings.n_trees)] * len(posterior.forests))),
        ("No. Observations:", f"{facts['nobs']:,}"),
        ("Rows dropped:", f"{design.n_dropped:,}"),
    ]
    right = [
        (f"{fit_name}:", f"{facts[fit]:.3f} (in-sample)"),
        ("Chains x draws:", f"{schedule.n_chains} x {schedule.n_draws:,}"),
        ("Warm-up sweeps:", f"{schedule.n_burn:,}"),
        ("Sweeps per draw:", f"{schedule.thin:,}"),
        ("R-hat, sigma:", _known(facts["r_hat_sigma"], ".2f")),
        ("R-hat, median row:", _known(facts["r_hat_f"], ".2f")),
        ("ESS, median row:", _known(facts["ess_f"], ",.0f")),
    ]
    if response.is_binary and response.levels:
        right[4] = ("Event:", response.levels[1])
    rows = [[a, b, "  " + c, d] for (a, b), (c, d) in zip(left, right, strict=True)]
    return Table(rows, None, "lrlr")


def _known(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _terms(table: pd.DataFrame, heading: str, most: int) -> Table:
    rows = [
        [str(name), f"{probability:.3f}", f"{splits:.2f}", f"{share:.3f}"]
        for name, probability, splits, share in table.head(most).itertuples()
    ]
    if len(table) > most:
        rest = table.iloc[most:]
        rows.append(
            [
                f"({len(rest):,} more not shown)",
                f"<= {rest['probability'].max():.3f}",
                f"{rest['mean_splits'].sum():.2f}",
                f"{rest['share'].sum():.3f}",
            ]
        )
    return Table(rows, [heading, "P(included)", "splits", "share"], "lrrr")


def _notes(posterior: Posterior, facts: Mapping[str, Any]) -> list[str]:
    design, settings = posterior.design, posterior.settings
    response, notes = design.response, []
    if response.levels:
        other = response.levels[0]
        notes.append(f"The model is for {response.describe('mean')}. The other level is {other}.")
    changed = settings.prior._changed()
    if "groups" in changed:
        changed["groups"] = list(changed["groups"])
    if changed:
        notes.append(f"The prior has {', '.join(f'{k}={v!r}' for k, v in changed.items())}.")
    if settings.eta != 1:
        notes.append(f"The likelihood is raised to the power eta = {number(settings.eta)}.")
    if design.weights is not None:
        notes.append("The fit is weighted: sigma is the noise s.d. of a row of weight 1.")
    if design.offsets:
        notes.append(f"The fit includes {' + '.join(offset.name for offset in design.offsets)}.")
    if response.is_binary and (design.linear or design.varying):
        notes.append("Coefficients are on the probit scale; get_margeff() gives probabilities.")
    return notes + design.notes + list(filter(None, [diagnostics.complaint(facts)]))
