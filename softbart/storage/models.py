"""Saved models: what goes into the archive, and the checks on the way back."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _args, families
from .._version import __version__
from ..checks import findings
from ..columns import stored_data
from ..design.design import Design
from ..fitted import Fitted
from ..formula.expressions import Reader
from ..inference.coefficient_rows import Coefficients
from ..posterior.draws import Posterior
from ..posterior.laws import SCORES
from ..prior import Prior
from ..sampling.record import Record, Trace, Units
from ..sampling.settings import Schedule, Settings
from ..sampling.structure import Model
from . import archive, format_1, format_2

MODEL = "softbart model"
NUMBERS = ("rsquared", "r_hat_f", "ess_f", "r_hat_sigma")  # that the facts must hold


# From a file's content and the user's functions, to the model that it holds.
Restore = Callable[[Mapping[str, Any], Mapping[str, Any]], Model]


def save(path: Any, fitted: Fitted, remove_data: bool) -> None:
    path = archive.as_path(path)
    sample = None if _args.flag("remove_data", remove_data) else fitted.stored_sample
    model, record = fitted.posterior.model, fitted.posterior.record
    expressions = [model.design.response, *model.design.expressions]
    if fitted.stored_sample:
        fitted.facts("quartiles")
    facts = {name: own for name, own in fitted.facts().items() if name != "noise"}
    if (
        sample is None
        and model.family.has_noise
        and (fitted.stored_sample or "noise" in fitted._facts)
    ):
        facts["noise"] = fitted.noise_table
    if sample is None and "findings" in facts:
        facts["findings"] = findings.without_labels(facts["findings"])
    content = {
        "softbart_version": __version__,
        "functions": sorted({name for e in expressions for name in e.functions}),
        **model.to_dict(),
        # A chain's state holds its residuals, which would give the responses away.
        **record_to_dict(record, with_states=sample is not None),
        "sample": sample and stored_data.sample_to_dict(sample) | {"kept": sample.kept},
        "facts": facts,
    }
    archive.write(path, MODEL, content)


def record_to_dict(record: Record, with_states: bool) -> dict[str, Any]:
    return {
        "schedule": asdict(record.schedule),
        "units": vars(record.units),
        "traces": [vars(t if with_states else replace(t, state={})) for t in record.traces],
    }


def load(path: Path, functions: Mapping[str, Any], restore: Restore) -> Fitted:
    saved, version = archive.read(path, MODEL)
    with archive.reading(path):
        absent = [name for name in saved["functions"] if not callable(functions.get(name))]
    if absent:
        raise archive.ModelFileError(
            f"The model's formula calls your own {_args.listing(absent)}, and a file holds no "
            f"code. Hand it over: softbart.load(path, functions={{{absent[0]!r}: ...}})."
        )
    with archive.reading(path), np.errstate(all="ignore"):
        if version == 1:
            saved = format_1.model(saved)
        if version <= 2:
            saved = format_2.model(saved)
        model, record = restore(saved, functions), read_record(saved)
        sample = None if saved["sample"] is None else stored_data.sample_from_dict(saved["sample"])
        fitted = Fitted(Posterior(model, record), sample, dict(saved["facts"]))
        _check(fitted)
    return fitted


def read_model(saved: Mapping[str, Any], read: Reader) -> Model:
    design = Design.from_dict(saved["design"], read)
    family = families.from_dict(saved["family"], design.response)
    return Model(design, family, read_settings(saved["settings"]))


def read_settings(saved: Mapping[str, Any]) -> Settings:
    return Settings(**{**saved, "prior": Prior(**saved["prior"])})


def read_record(saved: Mapping[str, Any]) -> Record:
    traces = [Trace(**trace) for trace in saved["traces"]]
    return Record(Schedule(**saved["schedule"]), Units(**saved["units"]), traces)


def _check(fitted: Fitted) -> None:
    """Use every part of the file once, so that a bad one fails here and not later."""
    posterior, facts, sample = fitted.posterior, fitted._facts, fitted.stored_sample
    schedule, traces = posterior.record.schedule, posterior.record.traces
    names = [
        *NUMBERS,
        *facts.keys() & {"precision", "worst_error", "visible_error", "horizon", "drift"},
    ]
    facts.update({name: float(facts[name]) for name in names}, nobs=int(facts["nobs"]))
    facts["score"] = [str(facts["score"][0]), float(facts["score"][1])]
    facts["averages"] = {k: v.reshape(posterior.size) for k, v in facts["averages"].items()}
    findings.lines(facts.get("findings", {}))
    if "importance" in facts:
        sizes = {role: len(terms) for role, terms in posterior.design.forests.items()}
        facts["importance"] = {k: facts["importance"][k].reshape(n) for k, n in sizes.items()}
    if saved := facts.get("coefficients"):
        Coefficients.from_dict(saved, posterior.size)
        saved["ranking"] = list(dict.fromkeys(map(str, saved["ranking"])))
    if effects := facts.get("effects"):
        names = effects["names"] = [str(name) for name in effects["names"]]
        effects["estimates"] = effects["estimates"].reshape(len(names))
        effects.update(
            draws=effects["draws"].reshape(-1, len(names)), caption=str(effects["caption"])
        )
    if "noise" in facts:
        facts["noise"] = facts["noise"].reshape(posterior.size, len(SCORES))
    if "quartiles" in facts:
        facts["quartiles"] = {name: ends.reshape(2) for name, ends in facts["quartiles"].items()}
    counts = [trace.n_draws(schedule) for trace in traces]
    if len(counts) != schedule.n_chains or min(counts) < schedule.n_draws:
        raise ValueError("it has fewer draws than it says")
    for trace in traces:
        if not all(np.isfinite(a).all() for a in (*trace.draws.values(), *trace.state.values())):
            raise ValueError("a draw is not finite")
    scalars = fitted.scalars  # which builds and checks the trees
    if not all(np.isfinite(values).all() for values in scalars.values()):
        raise ValueError("a draw is impossible")
    if sample is not None:
        needed = posterior.design.variables + posterior.design.unit_columns
        if absent := [name for name in needed if name not in sample.columns]:
            raise ValueError(f"its data lack {_args.listing(absent)}")
        posterior.design.encode(sample.take(slice(1)).columns, warn=False)
        posterior.family.read(sample)
        if correlation := posterior.design.correlation:
            correlation.learn(correlation.asked, sample.weighted)
        posterior.design.sampling.check(sample.weighted)
        if sample.n_completions != posterior.design.n_imputations:
            raise ValueError("its data lack some of the imputations")
        sample.completion(sample.n_completions - 1)
