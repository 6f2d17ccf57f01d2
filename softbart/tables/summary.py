"""The one-screen summary of a fit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..checks import diagnostics, drift, findings, precision
from ..design.links import ROLES
from ..inference.coefficient_rows import Coefficients
from ..learned.inclusion import inclusion, ranked
from ..posterior.draws import Posterior, apart
from ..posterior.intervals import describe, described
from .p_values import bends
from .report import Report, Table, estimates, number

ROWS_PER_TERM, WIDE = 2, 3  # the first is an average, among the coefficients


def summarise(
    posterior: Posterior, facts: Mapping[str, Any], alpha: float, max_terms: int
) -> Report:
    design, most = posterior.design, _args.integer("max_terms", max_terms, 1)
    parameters = described(apart(posterior.parameters, facts["averages"]), alpha)
    parts, notes = [_overview(posterior, facts)], _notes(posterior, facts)
    if len(parameters):
        parts.append(estimates(parameters, alpha))
    if saved := facts.get("coefficients"):
        rows, n_left = _leading(Coefficients.from_dict(saved, posterior.size), saved, most)
        parts.append(_coefficients(rows, _args.level(alpha)))
        more = [f"coef_table() has {n_left} more."] if n_left else []
        notes[:0] = [" ".join([f"Coefficients: {rows.caption}", *more]), *rows.notes]
    elif why := facts.get("no coefficients"):
        notes.insert(0, f"There is no table of coefficients. {why}")
    elif effects := facts.get("effects"):  # of a format 3 file without its data
        parts.append(_effects(effects, alpha, most))
        notes.insert(0, f"Effects: {effects['caption']}")
    # A forest that others make up is shown by its parts.
    wholes = {ROLES[role].part_of for role in design.forests}
    shown = [role for role in design.forests if role not in wholes]
    for forest in shown:
        heading = ROLES[forest].heading.format(varying="".join(t.term.name for t in design.varying))
        table = inclusion(posterior, forest)
        if "importance" in facts:
            table = table.assign(importance=facts["importance"][forest])
        parts.append(_terms(table, heading, math.ceil(most / len(shown))))
        if forest == "main" and len(table) > 2 and (table["probability"] > 0.5).mean() >= 0.75:
            notes.append(
                "P(included) is high for nearly every term, as it can be for noise. select() "
                "tests them."
            )
    return Report("SoftBART Regression Results", parts, notes)


def _overview(posterior: Posterior, facts: Mapping[str, Any]) -> Table:
    design, schedule = posterior.design, posterior.record.schedule
    family, (fit_name, fit) = posterior.family, facts["score"]
    left = [
        ("Dep. Variable:", design.response.name),
        ("Model:", posterior.model.title),
        ("Family:", family.name),
        ("Prior:", posterior.model.prior_name),
        ("No. Trees:", _tree_counts(posterior)),
        ("No. Observations:", f"{facts['nobs']:,}"),
        ("Rows dropped:", f"{design.n_dropped:,}"),
        ("Checks:", _checks_passed(facts)),
    ]
    right = [
        (
            f"{fit_name}:",
            f"{fit:{'.3f' if fit >= 0 else '.2f' if fit > -10 else '.0f'}} (in-sample)",
        ),
        ("Chains x draws:", f"{schedule.n_chains} x {schedule.n_draws:,}"),
        ("Warm-up sweeps:", f"{schedule.n_burn:,}"),
        ("Sweeps per draw:", f"{schedule.thin:,}"),
        ("R-hat, sigma:", _known(facts["r_hat_sigma"], ".2f")),
        ("R-hat, median row:", _known(facts["r_hat_f"], ".2f")),
        ("ESS, median row:", _known(facts["ess_f"], ",.0f")),
        ("Monte Carlo error:", _known(facts.get("precision", math.nan), ".2f", " s.d.")),
    ]
    if family.is_classes and family.event:
        right[4] = ("Event:", family.event)
    elif not family.has_noise:
        right[4] = ("Link:", family.link_name)
    rows = [[a, b, "  " + c, d] for (a, b), (c, d) in zip(left, right, strict=True)]
    return Table(rows, None, "lrlr")


def _coefficients(rows: Coefficients, alpha: float) -> Table:
    """With statsmodels' columns, and `p_bend`."""

    def shown(values: np.ndarray) -> list[str]:
        return ["-" if math.isnan(value) else number(value) for value in values]

    ratios = rows.estimates / rows.errors.clip(1e-320)
    statistic = "z" if np.isinf(rows.free).all() else "t"
    columns = {
        "": rows.names,
        "coef": shown(rows.estimates),
        "std err": shown(rows.errors),
        statistic: [
            "-" if math.isnan(z) else f"{z:.{'2f' if abs(z) < 1e4 else '0e'}}" for z in ratios
        ],
        f"P>|{statistic}|": ["-" if math.isnan(p) else f"{p:.3f}" for p in rows.p_values],
        f"[{alpha / 2:g}": shown(rows.ends(alpha)[0]),
        f"{1 - alpha / 2:g}]": shown(rows.ends(alpha)[1]),
        "p_bend ": bends(rows),
    }
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(cells, list(columns), "l" + "r" * (len(columns) - 1), narrowest=1)


def _leading(rows: Coefficients, saved: Mapping[str, Any], most: int) -> tuple[Coefficients, str]:
    """The rows of the leading terms, and in words what is left out."""
    terms, ranking = rows.labels["term"], saved["ranking"]
    if len(ranking) > WIDE * most:  # few of so many matter, and the summary is to fit one screen
        most = math.ceil(most / WIDE)
    sizes = terms.value_counts().reindex(ranking, fill_value=0).cumsum()
    shown = [
        name
        for name in ranking[:most]
        if name in set(terms) and sizes[name] <= ROWS_PER_TERM * most
    ] or [terms[0]]
    places = np.flatnonzero(terms.isin(shown))[: ROWS_PER_TERM * most]
    if n_terms := len(ranking) - len(shown):
        return rows.take(places), f"{n_terms:,} term{'s' if n_terms > 1 else ''}"
    return rows.take(places), "some rows" if len(places) < len(terms) else ""


def _effects(effects: Mapping[str, Any], alpha: float, most: int) -> Table:
    frame = pd.DataFrame(describe(effects["draws"], alpha).T, effects["names"])
    frame[0] = effects["estimates"]
    return estimates(frame.head(most), alpha, "difference", "Leading effects")


def _tree_counts(posterior: Posterior) -> str:
    each = [posterior.forests(role) for role in posterior.design.forests if not ROLES[role].part_of]
    return " + ".join(f"{len(f)} x " * (len(f) > 1) + str(f[0].size) for f in each) or "0"


def _checks_passed(facts: Mapping[str, Any]) -> str:
    if "findings" not in facts:
        return "-"
    return f"{len(facts['findings'])} failed; see notes" if facts["findings"] else "passed"


def _known(value: float, style: str, unit: str = "") -> str:
    return "-" if math.isnan(value) else format(value, style) + unit


def _terms(table: pd.DataFrame, heading: str, most: int) -> Table:
    table = ranked(table).reindex(columns=["importance", "probability", "mean_splits"])
    table = table.sort_values("importance", ascending=False, kind="stable")

    def size(value: float) -> str:
        return "-" if math.isnan(value) else number(value)

    rows = [
        [str(name), size(importance), f"{probability:.3f}", f"{splits:.2f}"]
        for name, importance, probability, splits in table.head(most).itertuples()
    ]
    if len(table) > most:
        (importance, probability, _), rest = table.iloc[most:].max(), table.iloc[most:]
        splits = rest["mean_splits"].sum()
        rows.append(
            [
                f"({len(rest):,} more not shown)",
                f"<= {size(importance)}",
                f"<= {probability:.3f}",
                f"{splits:.2f}",
            ]
        )
    return Table(rows, [heading, "importance", "P(included)", "splits"], "lrrr")


def _notes(posterior: Posterior, facts: Mapping[str, Any]) -> list[str]:
    design, settings = posterior.design, posterior.settings
    notes = [str(line) for line in facts.get("counts", [])]
    notes += posterior.family.notes(design) + posterior.model.prior_notes()
    if settings.eta != 1:
        notes.append(f"The likelihood is raised to the power eta = {number(settings.eta)}.")
    if design.random:
        groups = {term.group_name: len(term.levels) for term in design.random}
        notes.append(
            f"Groups: {', '.join(f'{n:,} of {name}' for name, n in groups.items())}. See ranef()."
        )
    if columns := design.sampling.columns:
        notes.append(
            f"The sampling design ({', '.join(columns)}) enters the coefficients and effects, and "
            "not the intervals of parameters or predictions."
        )
    notes += posterior.model.notes()
    if design.offsets:
        notes.append(f"The fit includes {' + '.join(offset.name for offset in design.offsets)}.")
    notes += design.notes + findings.lines(facts.get("findings", {}))
    if drifting := drift.complaint(facts, posterior):
        notes.append(" ".join(drifting))
    if "precision" in facts and (complaint := precision.complaint(facts)):
        notes.append(f"{complaint} {precision.remedy(posterior)}")
    if design.n_imputations > 1:
        return [*notes, "Chains have their own imputations, so R-hat above 1 is to be expected."]
    return notes + diagnostics.note(facts)
