"""What the user asked for, read against the data's column names."""

import ast
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .. import _args
from . import grammar
from .expressions import Columns, Expression
from .functions import DIRECTIONS
from .grammar import Bar
from .products import Product, coded


@dataclass(frozen=True)
class Specification:
    formula: str
    response: Expression
    side: grammar.Side
    linear: list[Expression]
    varying: list[Expression]
    scale: grammar.Side
    random: list[Bar]
    weights: str | None  # the column's name, or "" for an array
    matrix_width: int  # of the matrix that the columns came from, or 0
    # Terms that the main forest may split on, and that also enter linearly, where no prior on
    # the splits can drop them.
    supplied: list[Expression] = field(default_factory=list)
    is_midway: bool = False  # whether the main forest is the link midway along the varying term
    varying_levels: list[str] | None = None  # in their order, if it is to be a factor of these
    monotone: list[Expression] = field(default_factory=list)
    zeros: grammar.Side | None = None  # the terms of the chance of a zero, in a hurdle
    sampling: tuple[str | None, ...] = ()  # the columns of survey weights, clusters and strata
    correlation: tuple[str, str, str | None] | None = None  # its kind, its time and its group

    @property
    def cluster(self) -> str | None:
        """The column that the formula names in cluster()."""
        if not (terms := self.side.clusters):
            return None
        if (
            terms[1:]
            or terms[0].plain_arguments != terms[0].variables[:1]
            or terms[0].variables[1:]
        ):
            raise ValueError("A formula takes one cluster(), of one column, as in cluster(id).")
        return terms[0].variables[0]

    @property
    def of_groups(self) -> list[Expression]:
        return [expression for bar in self.random for expression in bar.expressions]

    @property
    def zero_terms(self) -> list[Expression]:
        return self.zeros.terms if self.zeros else []

    @property
    def imputable(self) -> list[Expression]:
        """The terms whose missing values `missing=` is about."""
        return self.side.terms + self.monotone + self.linear + self.scale.terms + self.zero_terms

    @property
    def predictors(self) -> list[Expression]:
        return (
            self.side.terms
            + self.monotone
            + self.linear
            + self.varying
            + self.side.offsets
            + self.side.strata
            + self.scale.terms
            + self.zero_terms
            + self.of_groups
        )

    @property
    def variables(self) -> list[str]:
        names = (name for term in [self.response, *self.predictors] for name in term.variables)
        return list(dict.fromkeys(names))

    @classmethod
    def read(
        cls,
        formula: str,
        names: Sequence[str],
        scope: Mapping[str, Any],
        *,
        linear: Any = None,
        varying: Any = None,
        scale: Any = None,
        weights: Any = None,
        matrix_width: int = 0,
        reserved: Collection[str] = (),
        zeros: Any = None,
    ) -> "Specification":
        """`reserved` columns have another job, and are left out of the dot."""
        columns = dict.fromkeys(names)
        left, right = grammar.split(formula)
        response = grammar.read_single(left, columns, scope)
        linear_terms = _linear_terms(linear, columns, scope)
        if varying is not None and not isinstance(varying, str):
            raise TypeError(f'varying must name one term, as in varying="z", not {varying!r}.')
        varying_terms = [] if varying is None else [grammar.read_single(varying, columns, scope)]
        weights_name = weights if weights is None or isinstance(weights, str) else ""
        elsewhere = {name for term in linear_terms + varying_terms for name in term.variables}
        right, bars = grammar.take_bars(right, columns, scope)
        elsewhere |= {name for bar in bars for factor in bar.factors for name in factor.variables}
        taken = {*response.variables, *elsewhere, *reserved, weights_name or None}
        side = grammar.read_side(right, columns, [n for n in names if n not in taken], scope)
        noise = _more_terms(
            "scale", scale, side.terms + linear_terms + varying_terms, columns, scope
        )
        monotone = [term for term in side.terms if term.direction]
        side = replace(side, terms=[term for term in side.terms if not term.direction])
        specification = cls(
            formula,
            response,
            side,
            linear_terms,
            varying_terms,
            noise,
            bars,
            weights_name,
            matrix_width,
            monotone=monotone,
            zeros=_zero_terms(zeros, side, linear_terms, columns, scope),
        )
        specification._check_roles()
        return specification

    def trained(self, columns: Columns) -> "Specification":
        """With terms that remember what they learn from these rows."""

        def each(terms: list[Expression]) -> list[Expression]:
            return [term.trained(columns) for term in terms]

        def crossed(terms: list[Expression]) -> list[Expression]:
            terms = each(terms)
            return (
                coded(terms, True, columns) if any(isinstance(t, Product) for t in terms) else terms
            )

        return replace(
            self,
            response=self.response.trained(columns),
            side=replace(
                self.side,
                terms=each(self.side.terms),
                offsets=each(self.side.offsets),
                strata=each(self.side.strata),
            ),
            monotone=each(self.monotone),
            linear=crossed(self.linear),
            varying=each(self.varying),
            scale=replace(self.scale, terms=crossed(self.scale.terms)),
            zeros=self.zeros and replace(self.zeros, terms=crossed(self.zeros.terms)),
            random=[bar.trained(columns) for bar in self.random],
        )

    def _check_roles(self) -> None:
        if not self.side.terms and (
            self.varying
            or not (
                self.monotone
                or self.linear
                or self.random
                or self.side.strata
                or self.side.has_intercept
            )
        ):
            advice = "A varying coefficient needs some." if self.varying else "For none, write ~ 1."
            raise ValueError(
                f"The formula {self.formula[:80]!r} leaves the trees no predictor. {advice}"
            )
        for term in self.scale.terms + self.zero_terms + self.of_groups:
            if set(term.variables) & set(self.response.variables):
                raise ValueError(
                    f"A scale, zeros or random term cannot use the response, as {term.name!r} does."
                )
        self._check_monotone()
        roles: dict[tuple[str, ...], str] = {self.response.key: "the response"}
        for role, terms in (
            ("a predictor of the trees", self.side.terms),
            ("a linear term", self.linear),
            ("the varying term", self.varying),
        ):
            for term in terms:
                if roles.setdefault(term.key, role) != role:
                    raise ValueError(
                        f"The term {term.name!r} is both {roles[term.key]} and {role}. "
                        "It can be only one of them."
                    )

    def _check_monotone(self) -> None:
        others = self.side.terms + self.linear + self.varying + self.side.strata + self.of_groups
        others += self.zero_terms + self.side.offsets
        for term in [self.response, *others]:
            if term.called & DIRECTIONS.keys():
                raise ValueError(
                    f"In {term.name!r}: increasing() and decreasing() can only be whole terms on "
                    "the right of the formula, as in y ~ increasing(log(dose)) + age."
                )
        for term in self.monotone:
            assert isinstance(term.tree, ast.Call)
            if len(term.tree.args) != 1 or term.tree.keywords:
                raise ValueError(f"{term.name!r} must have one argument. Add a term for each.")
            for other in others + [own for own in self.monotone if own is not term]:
                if shared := set(term.variables) & set(other.variables):
                    raise ValueError(
                        f"{min(shared)!r} is in {term.name!r} and also in the term {other.name!r}, "
                        "which could bend the curve back. Leave one of them out."
                    )

    def check_groups(self, groups: Mapping[str, Collection[str]] | None) -> None:
        known = dict.fromkeys(term.name for term in self.side.terms)
        for name, members in (groups or {}).items():
            for member in members:
                if member not in known:
                    raise ValueError(
                        f"groups[{name!r}] names {member!r}, which is not a term of the trees."
                        + _args.suggestion(member, known)
                    )


def _linear_terms(
    linear: Any, columns: Collection[str], scope: Mapping[str, Any]
) -> list[Expression]:
    if linear is None:
        return []
    if isinstance(linear, list | tuple) and all(isinstance(text, str) for text in linear):
        is_crossed = any(
            text not in columns and re.fullmatch(r"[^(]*[*:].*", text) for text in linear
        )
        if is_crossed:
            named = (f"`{text}`" if text in columns else text for text in linear)
            return _linear_terms(" + ".join(named), columns, scope)
        return [e for text in linear for e in grammar.read_single(text, columns, scope).expanded()]
    if not isinstance(linear, str):
        raise TypeError(f'linear must name terms, as in linear="z1 + z2", not {linear!r}.')
    if linear in columns:
        return [grammar.read_single(linear, columns, scope)]
    text = linear.strip().removeprefix("~")
    side = grammar.read_side(text, columns, [], scope)
    terms = grammar.read_products(text, columns, scope) if side.has_interaction else side.terms
    if side.offsets or side.strata or side.clusters or not terms:
        raise ValueError(
            f'linear must be a sum of named terms or their products, as in "z1 + z2 * z3", not '
            f"{linear!r}. Write a power as I(z^2), and put offsets in the formula."
        )
    return terms


def _more_terms(
    name: str, given: Any, dot: list[Expression], columns: Collection[str], scope: Mapping[str, Any]
) -> grammar.Side:
    """Of a second forest. Here the dot stands for the predictors of the mean."""
    if given is None:
        return grammar.Side()
    if isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
        found = grammar.Side([grammar.read_single(text, columns, scope) for text in given])
    elif not isinstance(given, str):
        raise TypeError(
            f'{name} must name terms, as in {name}="." or {name}="a + b", not {given!r}.'
        )
    elif given in columns:
        found = grammar.Side([grammar.read_single(given, columns, scope)])
    else:
        found = grammar.read_side(given.strip().removeprefix("~"), columns, dot, scope)
    is_constant = name == "zeros" and (found.has_intercept or given == ".")
    if found.offsets or found.strata or found.clusters or not (found.terms or is_constant):
        raise ValueError(f'{name} must be "." or a sum of terms without offsets, not {given!r}.')
    return found


def _zero_terms(
    zeros: Any,
    side: grammar.Side,
    linear: list[Expression],
    columns: Collection[str],
    scope: Mapping[str, Any],
) -> grammar.Side | None:
    """An exposure need not act on the chance of a zero as on the mean, so it is a plain term."""
    if zeros is None:
        return None
    inner = (offset.inside for offset in side.offsets)
    exposures = [Expression(text, columns, scope, bare=text in columns) for text in inner]
    return _more_terms("zeros", zeros, side.terms + linear + exposures, columns, scope)
