"""Brings the content of a format 2 file up to date."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..prior import Prior
from ..sampling.settings import Settings
from . import archive

Content = dict[str, Any]


def model(saved: Content) -> Content:
    """The propensity was a kind of term, stored twice. It is now a model beside the design."""
    design = dict(saved["design"])
    if (number := design.pop("propensity")) is None:
        return saved | {"design": design}
    score = design["terms"][number]["expression"]

    def supplied(term: Content) -> Content:
        is_score = "score" in term["expression"]
        return term | {"expression": {"supplied": score["score"]}} if is_score else term

    design["terms"] = [supplied(term) for term in design["terms"]]
    design["linear"] = [own | {"term": supplied(own["term"])} for own in design["linear"]]
    treatment = design["varying"][0]["term"]["expression"]
    causal = {"names": [score["score"]], "models": [_probit(score, treatment)]}
    return saved | {"design": design, "causal": causal}


def _probit(score: Content, treatment: Content) -> Content:
    columns, values, bandwidths, firsts = score["trees"]
    n_draws, n_trees = len(firsts) - 1, int(firsts[1])
    draws = {"main.columns": columns, "main.values": values, "main.bandwidths": bandwidths}
    design = {
        "formula": "", "response": treatment, "terms": score["terms"], "linear": [], "varying": [],
        "offsets": [], "weights": None, "notes": [], "n_dropped": 0, "matrix_width": 0,
        "forests": {"main": list(range(len(score["terms"])))}, "random": [],
    }  # fmt: skip
    return {
        "design": design,
        "family": {"name": "probit", "levels": ["0", "1"], "centre": score["centre"], "scale": 1.0},
        "settings": asdict(Settings(n_trees, Prior(), 1.0)),
        "schedule": {"n_chains": 1, "n_burn": 0, "n_draws": n_draws, "thin": 1, "seed": 0},
        "units": {"sigma": 1.0, "sigma_scale": 1.0, "rotation": np.zeros((0, 0))},
        "traces": [{"n_sweeps": n_draws, "draws": draws, "state": {}}],
    }


def owner(ours: Content) -> Content:
    """The data and settings that a checkpoint belongs to, as format 2 wrote them."""
    design, family, sample = ours["data"]
    family = {name: value for name, value in family.items() if name != "longest"}
    design = {
        name: value
        for name, value in design.items()
        if name not in ("strata", "zeros") or value not in ([], None)
    }
    return ours | {"data": [design | {"propensity": None}, family, sample]}


def digests(ours: Content) -> dict[str, str]:
    return {name: archive.digest(part, version=2) for name, part in owner(ours).items()}
