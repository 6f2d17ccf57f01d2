"""Brings the content of a format 1 file up to date."""

from typing import Any

import numpy as np

from . import archive

Content = dict[str, Any]


def model(saved: Content) -> Content:
    design, facts = _marked(saved["design"]), dict(saved["facts"])
    family = dict(design["response"])
    family["name"], design["response"] = family.pop("family"), family.pop("expression")
    roles = ["main", "varying"][: 1 + len(design["varying"])]
    design["forests"] = {role: list(range(len(design["terms"]))) for role in roles}
    design |= {"random": [], "propensity": None}
    n_draws = saved["schedule"]["n_draws"]
    facts["loglike"] = np.concatenate(
        [_loglike(saved, t["draws"])[:n_draws] for t in saved["traces"]]
    )
    is_binary = "log_loss" in facts
    facts["score"] = (
        ["Log loss", facts["log_loss"]] if is_binary else ["R-squared", facts["rsquared"]]
    )
    facts["averages"] = {}
    for varying in design["varying"]:
        name, factor = varying["term"]["expression"]["source"], varying["term"].get("factor")
        name += f"[T.{factor['levels'][-1]}]" if factor else ""
        facts["averages"][f"{name} (average effect)"] = facts.pop("average_coefficient")
    return checkpoint(saved) | {"design": design, "family": family, "facts": facts, "members": []}


def _marked(item: Any) -> Any:
    """A copy in which formulas keep the meaning that they were fitted with."""
    if isinstance(item, list):
        return [_marked(value) for value in item]
    if not isinstance(item, dict):
        return item
    is_expression = item.keys() >= {"source", "bare", "variables"}
    return item | {"legacy": True} if is_expression else {k: _marked(v) for k, v in item.items()}


def _loglike(saved: Content, draws: Content) -> np.ndarray:
    """The core used to record it."""
    if "latent.loglike" in draws:
        return draws["latent.loglike"]
    facts, sigma = saved["facts"], draws["noise.sigma"]
    log_variance = np.log(2 * np.pi) + 2 * np.log(sigma * saved["units"]["sigma"])
    squares = draws["noise.squares"] / sigma**2
    return (facts["log_weights"] - facts["n_weighted"] * log_variance - squares) / 2


def checkpoint(saved: Content) -> Content:
    """Sigma and the residual now belong to a link."""
    moved, gone = ("sigma", "residual"), ("noise.squares", "latent.loglike")
    traces = [
        {
            "n_sweeps": trace["n_sweeps"],
            "draws": {k: v for k, v in trace["draws"].items() if k not in gone},
            "state": {"mean link." * (k in moved) + k: v for k, v in trace["state"].items()},
        }
        for trace in saved["traces"]
    ]
    return saved | {"traces": traces, "running": saved["schedule"]}


def digests(owner: Content) -> dict[str, str]:
    """What a format 1 checkpoint of the same fit holds. What it could not have spoils the match."""
    design, family, sample = owner["data"]
    design, family = dict(design), dict(family)
    if "scale" not in design["forests"] and not design["random"] and design["propensity"] is None:
        del design["forests"], design["random"], design["propensity"]
    design["response"] = {"expression": design["response"], "family": family.pop("name"), **family}
    parts = {"data": [design, sample], "model settings": owner["model settings"]}
    return {name: archive.digest(part, version=1) for name, part in parts.items()}
