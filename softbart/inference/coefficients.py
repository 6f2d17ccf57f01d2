"""`coef_table`: from the terms that were asked for to labelled coefficients and their caption."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _args
from ..averaging import people
from ..coefficients.estimation import Found, estimate
from ..coefficients.regressors import Regressor
from ..coefficients.working import Working, regressions
from ..columns.sample import Sample
from ..columns.text import mind_reference
from ..correction.study import Study
from ..design.design import Design
from ..design.encoders import Factor
from ..formula.transforms import Inverse
from ..posterior.draws import Posterior
from ..sampling.runner import linear_algebra
from . import support
from .averages import Caption
from .coefficient_rows import Coefficients
from .notes import units_note

N_DRAWS, FEWEST_DRAWS, MAX_CELLS = 100, 12, 2**23  # the last is of draws times rows
MAX_LEVELS = 200  # of a factor that gets coefficients


def term_names(posterior: Posterior, variables: Any) -> list[str]:
    """In the formula's order. A variable stands for every term that uses it."""
    design = posterior.design
    terms = (
        [own.term for own in design.varying] + design.terms + [own.term for own in design.linear]
    )
    terms = [term for term in terms if not term.expression.is_supplied]
    if variables is None:
        modelled = set(posterior.model.effect_variables)
        if "scale" in design.forests:
            modelled.update(design.variables_of("scale"))
        names = [t.name for t in terms if modelled.intersection(t.expression.variables)]
        return list(dict.fromkeys(names))
    if isinstance(variables, dict):
        raise ValueError("coef_table() takes names. For steps and values, use effects().")
    names = []
    for name in map(str, variables if pd.api.types.is_list_like(variables) else [variables]):
        own = [t.name for t in terms if t.name == name]
        if not (own := own or [t.name for t in terms if name in t.expression.variables]):
            raise ValueError(
                f"{name!r} has no coefficient. {_why_not(design, name, [t.name for t in terms])}"
            )
        names += own
    if not names:
        raise ValueError("variables is empty. Leave it out to get every term.")
    return list(dict.fromkeys(names))


def _why_not(design: Design, name: str, terms: Sequence[str]) -> str:
    if name in design.variables or any(e.name == name for e in design.expressions):
        return "It is only in an offset, in strata() or in the random effects."
    aside = [note for note in design.notes if repr(name) in note]
    return aside[0] if aside else f"It is no term of the model.{_args.suggestion(name, terms)}"


def table(
    posterior: Posterior, training: Sample, names: Sequence[str], n_parts: int = 1
) -> Coefficients:
    """`n_parts` is the number of such tables that will be pooled, and so share the draws."""
    if not names:
        raise ValueError("The model has no term whose coefficient could be given.")
    design, used = posterior.design, training.weighted
    people.mind_unnamed(design, used, posterior.family.read(used))
    n_draws = int(
        np.clip(min(MAX_CELLS // len(used), 2 * N_DRAWS // n_parts), FEWEST_DRAWS, N_DRAWS)
    )
    study = Study(posterior, training, "population", n_draws)
    columns = Sample(training.columns).take(study.places).columns
    blocks, notes = regressions(study), list[str]()
    with linear_algebra(1):  # the matrices are small
        each = [_block(Working(study, block, columns), names, notes) for block in blocks]

    def whole(number: int, name: str) -> Found:
        own, base = each[number][name].found, blocks[number].base
        return own if base is None else own.plus(whole(base, name))

    rows, found, notes = list[dict[str, Any]](), list[Found](), notes[:1]
    for number, block in enumerate(blocks):
        label = dict([block.label]) if block.label else {}
        for name, (contrasts, _, why) in each[number].items():
            found.append(whole(number, name))
            rows += [
                label | {"term": name, "contrast": contrast, "why": why if np.isnan(value) else ""}
                for contrast, value in zip(contrasts, found[-1].estimates, strict=True)
            ]
    if not rows:
        raise ValueError(f"{_args.listing(names)} has only one value, and so no coefficient.")
    free = np.concatenate([own.free for own in found])
    if design.random:
        notes.append("They are for a given group, as a mixed model's are.")
    if design.sampling.weights:
        notes.append(f"Rows are weighted by {design.sampling.weights}.")
    notes += [*filter(None, [posterior.family.if_not_a_mean]), units_note(study.units, free.min())]
    variables = [v for e in design.expressions if e.name in names for v in e.variables]
    notes += support.gaps(posterior.model, used, list(dict.fromkeys(variables)))
    meanings = " and ".join(dict.fromkeys(block.meaning for block in blocks))
    ratios = {block.ratio or _ratio_of_response(design) for block in blocks}
    return Coefficients(
        pd.DataFrame(rows, dtype=object),
        np.concatenate([own.estimates for own in found]),
        np.concatenate([own.errors for own in found]),
        free,
        np.concatenate([np.full(len(own.free), own.p_bend) for own in found]),
        np.hstack([own.draws for own in found]),
        Caption(f"Average change in {meanings}", ["with the other terms held fixed"], notes),
        "" if "" in ratios else ratios.pop() if len(ratios) == 1 else "Ratio",
    )


class _Term(NamedTuple):
    contrasts: list[str]
    found: Found
    why: str  # a contrast has no number, if any has none


def _block(working: Working, names: Sequence[str], notes: list[str]) -> dict[str, _Term]:
    """It adds to the `notes`."""
    terms, block = {term.name: term for term in working.regressors if term.contrasts}, {}
    for term in (terms[name] for name in names if name in terms):
        if isinstance(encoder := term.term.encoder, Factor) and term.in_trees:
            mind_reference(
                term.name, pd.Series(np.array(encoder.names)[term.codes]), encoder.levels[0]
            )
        contrasts = ["all levels"] if len(term.contrasts) > MAX_LEVELS else term.contrasts
        if why := _obstacle(term, working):
            found = Found.nothing(len(working.study.stand_ins), len(contrasts))
        else:
            found = _one_way(estimate(working, term), working, term.name)
            why = "the other terms determine it, so the data cannot tell its own part"
        block[term.name] = _Term(contrasts, found, why)
    if len(adjusted := working.adjusters.terms) < len(working.regressors):
        notes.append(
            f"The {len(adjusted):,} leading terms are adjusted for in full, and the others as far "
            "as the trees use them."
        )
    return block


def _one_way(found: Found, working: Working, name: str) -> Found:
    """A monotone term's coefficient stops at zero, where the correction would reverse its sign."""
    links, signs = working.study.posterior.links, working.regression.links.items()
    way = sum(sign * own.direction(name) for link, sign in signs for own in links[link].components)
    ends = (0, np.inf) if way > 0 else (-np.inf, 0 if way else np.inf)
    return found._replace(estimates=found.estimates.clip(*ends), draws=found.draws.clip(*ends))


def _obstacle(term: Regressor, working: Working) -> str:
    """Why it can have no coefficient, if that is plain without a regression."""
    if len(term.contrasts) > MAX_LEVELS:
        return f"it has more than {MAX_LEVELS} levels; see effects()"
    if not working.is_settled:
        return "the terms foretell the response almost without error"
    bare = {
        t.name
        for t in working.regressors
        if t is not term and t.in_trees and t.term.expression.is_bare
    }
    if bare.issuperset(variables := term.term.expression.variables) and term.in_trees:
        return f"the other terms determine it, since the trees also have {' and '.join(variables)}"
    for other in working.adjusters.curved:
        if (
            other is not term
            and not other.term.expression.is_supplied
            and term.is_function_of(other)
        ):
            return f"the other terms determine it, since it is a function of {other.name}"
    return ""


def _ratio_of_response(design: Design) -> str:
    """After log(y), a coefficient is the log of a ratio of geometric means."""
    try:
        steps = Inverse.of(design.response).steps
    except ValueError:
        return ""
    return "Ratio" if len(steps) == 1 and steps[0].rate == 1 else ""
