"""The checks of a model against its data: running them, and reporting what they find."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..columns.sample import Sample
from ..posterior.draws import Posterior
from . import (
    curves,
    dependence,
    direction,
    discrete,
    drift,
    means,
    model_setup,
    noise,
    precision,
    rows,
    serial,
)
from .evidence import Evidence, Finding

# A family lists those that apply to it. Causes come before the symptoms that they bring.
# One without a function here is a model's own.
CHECKS: dict[str, Callable[[Evidence], Finding | None] | None] = {
    "weights": model_setup.weights,
    "duplicates": rows.duplicates,
    "groups": model_setup.groups,
    "people": dependence.unnamed_people,
    "offset": model_setup.offset,
    "limits": model_setup.limits,
    "direction": direction.direction,
    "wild times": noise.wild_times,
    "skew": noise.skew,
    "outliers": noise.outliers,
    "excused rows": noise.excused_rows,
    "uneven noise": noise.uneven_noise,
    "response type": rows.response_type,
    "range": rows.response_range,
    "pile": rows.pile,
    "mean": means.overall_mean,
    "overdispersion": discrete.overdispersion,
    "excess zeros": discrete.excess_zeros,
    "truncation": discrete.truncation,
    "calibration": discrete.calibration,
    "proportional hazards": curves.proportional_hazards,
    "curves": curves.curves,
    "small levels": rows.small_levels,
    "serial correlation": serial.serial_correlation,
    "clusters": dependence.clusters,
    "overlap": None,
    "signal": rows.signal,
}

NOT_APPLICABLE = "Does not apply to this model."

Findings = Mapping[str, list[Any]]  # by check, the fields of a Finding


def _applying(posterior: Posterior) -> dict[str, Callable[[Evidence], Finding | None]]:
    own, listed = posterior.model.checks, (*posterior.family.checks, "direction")
    every = {name: check if name in listed else own.get(name) for name, check in CHECKS.items()}
    design, family = posterior.design, posterior.family
    has_subject = {
        "weights": design.weights is not None and family.weights_are == "cases",
        "groups": design.random,
        "people": len(design.response.parts) == 3,
        "offset": design.offsets,
        "direction": design.monotone,
        "limits": family.floors,
        "skew": design.response.is_bare,
        "uneven noise": "scale" not in design.forests and not design.correlation,
        "serial correlation": not (design.correlation or design.sampling.cluster),
        "range": design.response.is_bare,
        "mean": not family.is_identity or means.inverse_of(design.response),
        "overdispersion": family.size_is_trials or not family.is_classes,
        "clusters": not (design.sampling.cluster or design.random or design.correlation),
        "signal": design.forests and not (design.outside_trees or design.correlation),
    }
    return {name: check for name, check in every.items() if check and has_subject.get(name, True)}


def run(posterior: Posterior, sample: Sample) -> dict[str, list[Any]]:
    with np.errstate(all="ignore"):  # a check that cannot be computed finds nothing
        seen = Evidence(posterior, sample)
        found = {name: check(seen) for name, check in _applying(posterior).items()}
    return {name: [f.text, f.remedy, bool(f.is_serious), f.rows] for name, f in found.items() if f}


def of_most(each: Sequence[Findings]) -> dict[str, list[Any]]:
    """What most completed frames show, and is serious only if it is so in most."""
    found = {}
    for name in CHECKS:
        own = sorted((one[name] for one in each if name in one), key=lambda fields: not fields[2])
        if len(own) > len(each) / 2:
            found[name] = own[len(each) // 2]
    return found


def without_labels(findings: Findings) -> dict[str, list[Any]]:
    return {name: list(Finding(*fields)._replace(rows="")) for name, fields in findings.items()}


def _statement(finding: Finding) -> str:
    return finding.text.removesuffix(".") + f" (index {finding.rows})" * bool(finding.rows) + "."


def lines(findings: Findings, serious_only: bool = False) -> list[str]:
    found = [Finding(*fields) for fields in findings.values()]
    return [f"{_statement(f)} {f.remedy}" for f in found if f.is_serious or not serious_only]


def table(posterior: Posterior, facts: Mapping[str, Any]) -> pd.DataFrame:
    found = {name: Finding(*fields) for name, fields in facts["findings"].items()}
    if complaint := precision.complaint(facts):
        found["chains"] = Finding(complaint, precision.remedy(posterior))
    if drifting := drift.complaint(facts, posterior):
        found["warm-up"] = Finding(*drifting)
    applying = ("chains", "warm-up", *_applying(posterior))
    entries = {
        name: (False, _statement(found[name]), found[name].remedy)
        if name in found
        else (True, "" if name in applying else NOT_APPLICABLE, "")
        for name in ("chains", "warm-up", *CHECKS)
    }
    frame = pd.DataFrame.from_dict(entries, "index", columns=["ok", "finding", "remedy"])
    return frame.rename_axis("check")
