"""The one object that maps any frame to the sampler's arrays."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from .._core.kernels.arrays import padded, padded_length, zeros
from ..columns import text
from ..columns.values import as_numbers
from ..formula.expressions import Columns, Expression, Reader
from ..formula.products import read_slope
from .basis import Input, Smoothing
from .correlation import Correlation
from .encoders import SCALINGS, UNSEEN, Encoder, Factor, Numeric, Reading
from .filling import N_VERSIONS, Imputation
from .links import Block, blocks_by_link
from .random_terms import RandomRows, RandomTerm
from .survey import Sampling
from .terms import LinearTerm, Term, spans


@dataclass
class Rows:
    """Encoded rows. Matrices are (column, row)."""

    X: np.ndarray  # for the trees: float32 on [0, 1], padded for the kernels
    linear: np.ndarray  # the standardised linear columns
    varying: np.ndarray  # the scaled columns of the varying term, if there is one
    offsets: np.ndarray
    valid: np.ndarray  # False where the model cannot predict
    size: np.ndarray  # of a new observation: its precision weight, or its number of trials
    unseen: dict[int, np.ndarray] = field(default_factory=dict)  # by the term's number
    random: list[RandomRows] = field(default_factory=list)
    strata: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # none, or each row's
    visits: np.ndarray = field(
        default_factory=lambda: np.zeros(0, int)
    )  # the same; -1 for a new one
    # New rows with gaps, under imputation: each row's place in the versions, or -1; and those.
    gaps: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    versions: Sequence["Rows"] = ()
    thresholds: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of their scenario
    computed: dict[Any, np.ndarray] = field(default_factory=dict)  # from them, for all chains

    def __len__(self) -> int:
        return len(self.valid)

    def take(self, at: slice | np.ndarray) -> "Rows":
        """A copy of some rows."""
        linear, varying, offsets = (
            np.array(part[:, at]) for part in (self.linear, self.varying, self.offsets)
        )
        unseen = {number: marked[at] for number, marked in self.unseen.items() if marked[at].any()}
        X = padded(self.X[:, : len(self)][:, at])
        strata, visits, gaps = (
            np.array(own[at]) if len(own) else own for own in (self.strata, self.visits, self.gaps)
        )
        return Rows(
            X,
            linear,
            varying,
            offsets,
            np.array(self.valid[at]),
            self.size[at],
            unseen,
            [own.take(at) for own in self.random],
            strata,
            visits,
            gaps,
            self.versions,
        )


@dataclass(frozen=True)
class Design:
    formula: str
    response: Expression
    terms: list[Term]  # of all forests
    linear: list[LinearTerm]
    varying: list[LinearTerm]  # none or one
    offsets: list[Expression]
    weights: str | None  # the column's name, or "" for an array
    notes: list[str]
    n_dropped: int
    matrix_width: int  # of the matrix that the model was fitted on, or 0 for a frame
    forests: dict[str, list[int]]  # the numbers of the terms that each forest may split on
    random: list[RandomTerm] = field(default_factory=list)
    strata: list[Term] = field(default_factory=list)  # none or one, with a baseline for each level
    zeros: list[int] | None = None  # the linear terms of the chance of a zero, if that has a link
    sampling: Sampling = field(default_factory=Sampling)
    correlation: Correlation | None = None
    imputation: Imputation | None = None
    monotone: list[int] = field(default_factory=list)  # terms that are in no forest of the mean
    smoothing: Smoothing | None = None

    @property
    def n_imputations(self) -> int:
        """Of the training rows. Chains take them in turn."""
        return self.imputation.count if self.imputation else 1

    @cached_property
    def visits(self) -> list[Term]:
        """None or one, with a noise s.d. for each level."""
        return self.correlation.visit_terms if self.correlation else []

    @property
    def unit_columns(self) -> list[str]:
        """Those that say how the training rows depend on each other."""
        return self.sampling.columns + (self.correlation.asked.columns if self.correlation else [])

    @cached_property
    def spans(self) -> list[slice]:
        return spans([term.encoder.width for term in self.terms])

    @cached_property
    def term_of_column(self) -> np.ndarray:
        return np.repeat(
            np.arange(len(self.terms)), np.array([t.encoder.width for t in self.terms], int)
        )

    @cached_property
    def links(self) -> dict[str, list[Block]]:
        return blocks_by_link(
            self.forests, len(self.linear), len(self.random), self.zeros, self.monotone
        )

    @cached_property
    def inputs(self) -> dict[int, Input]:
        return dict(enumerate(map(Input, self.terms, self.spans)))

    @cached_property
    def monotone_variables(self) -> set[str]:
        return {name for k in self.monotone for name in self.terms[k].expression.variables}

    @cached_property
    def term_numbers(self) -> dict[str, int]:
        return {term.name: number for number, term in enumerate(self.terms)}

    @property
    def has_intercept(self) -> bool:
        """Whether the linear columns end with ones, as they do when no trees carry the level."""
        return any(block.has_intercept for block in self.links["mean"])

    @property
    def n_linear(self) -> int:
        return len(self.linear_names) + self.has_intercept

    @property
    def linear_names(self) -> list[str]:
        return [name for term in self.linear for name in term.names]

    @property
    def varying_names(self) -> list[str]:
        """Of the varying term's columns, each of which has a coefficient."""
        return [name for term in self.varying for name in term.names]

    @cached_property
    def linear_spans(self) -> list[slice]:
        return spans([len(term.names) for term in self.linear])

    @property
    def outside_trees(self) -> list[Expression]:
        fixed = [linear.term.expression for linear in self.linear + self.varying] + self.offsets
        fixed += [term.expression for term in self.strata + self.visits]
        return fixed + [expression for term in self.random for expression in term.expressions]

    @cached_property
    def expressions(self) -> list[Expression]:
        """Of every predictor."""
        return [term.expression for term in self.terms] + self.outside_trees

    @cached_property
    def variables(self) -> list[str]:
        """The data's columns that a prediction needs."""
        return list(dict.fromkeys(name for e in self.expressions for name in e.variables))

    @cached_property
    def without_groups(self) -> "Design":
        """The design in which all random effects are zero."""
        return replace(
            self,
            terms=[term.without_groups for term in self.terms],
            linear=[replace(own, term=own.term.without_groups) for own in self.linear],
            random=[],
        )

    @property
    def effect_variables(self) -> list[str]:
        """Those whose effects are given, unless others are asked for."""
        fixed = set(self.without_groups.variables)
        fixed |= {
            name
            for term in self.random
            for s in term.slopes
            for name in s.term.expression.variables
        }
        return [name for name in self.variables if name in fixed]

    @cached_property
    def term_variables(self) -> list[str]:
        """Those whose effect on the mean is learned, as an offset's is not."""
        trees = [
            self.terms[k] for role, own in self.forests.items() if role != "scale" for k in own
        ]
        trees += [self.terms[number] for number in self.monotone]
        slopes = [slope for term in self.random for slope in term.slopes]
        terms = trees + self.strata + [own.term for own in self.linear + self.varying + slopes]
        own = {v for t in terms if not t.expression.is_supplied for v in t.expression.variables}
        return [name for name in self.variables if name in own]

    @cached_property
    def made_factors(self) -> set[str]:
        """The variables that the formula turns into factors, as in C(x)."""
        strata = {name for term in self.strata for name in term.expression.plain_arguments}
        return {e.variables[0] for e in self.expressions if e.is_factor_of_column} | strata

    @cached_property
    def _terms_using(self) -> dict[str, list[int]]:
        using: dict[str, list[int]] = {name: [] for name in self.variables}
        for number, term in enumerate(self.terms):
            for name in term.expression.variables:
                using[name].append(number)
        return using

    def terms_using(self, variables: Collection[str]) -> list[int]:
        return sorted({number for name in variables for number in self._terms_using[name]})

    def columns_using(self, variables: Collection[str]) -> np.ndarray:
        marked = np.zeros(len(self.term_of_column), bool)
        for number in self.terms_using(variables):
            marked[self.spans[number]] = True
        return marked

    def is_smooth_in(self, name: str) -> bool:
        """Whether a variable is in no tree, and only in terms that have a derivative."""
        using = [e for e in self.outside_trees if name in e.variables]
        return not self.terms_using([name]) and all(e.is_smooth for e in using)

    def variables_of(self, forest: Any) -> list[str]:
        expressions = [self.terms[number].expression for number in self.forests[forest]]
        return list(dict.fromkeys(name for e in expressions for name in e.variables))

    def columns_of(self, forest: str, scaling: str) -> np.ndarray:
        """The numbers of the columns that a forest may split on."""
        usable = np.isin(self.term_of_column, self.forests[forest])
        for term, span in zip(self.terms, self.spans, strict=True):
            if isinstance(term.encoder, Numeric) and term.encoder.scaling == "all":
                usable[span][: len(SCALINGS)] &= np.equal(SCALINGS, scaling)
            if isinstance(term.encoder, Numeric) and term.encoder.has_line:
                usable[span][len(term.encoder.scalings)] = False
        return np.flatnonzero(usable)

    def groups(
        self, merged: Mapping[str, Collection[str]] | None, forest: str = "main"
    ) -> tuple[np.ndarray, list[str]]:
        """Each column's group, or -1 outside the forest, and the groups' names."""
        owner = {member: name for name, members in (merged or {}).items() for member in members}
        names = [self.terms[number].name for number in self.forests[forest]]
        keys = [(name in owner, owner.get(name, name)) for name in names]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        of_term = np.full(len(self.terms), -1)
        of_term[self.forests[forest]] = [numbers[key] for key in keys]
        return of_term[self.term_of_column], [name for _, name in numbers]

    def encode(self, columns: Columns, *, warn: bool = True) -> Rows:
        """Terms whose variables are not among the columns are left at zero."""
        if not (self.imputation and (marked := self.imputation.with_gaps(columns)).any()):
            return self._encode(columns, warn)
        rows = self._encode(self.imputation.versions(columns, [0])[0], warn)
        lacking = {name: column[marked] for name, column in columns.items()}
        each = self.imputation.versions(lacking, range(N_VERSIONS))
        places = np.where(marked, marked.cumsum() - 1, -1)
        return replace(rows, gaps=places, versions=[self._encode(own, False) for own in each])

    def _encode(self, columns: Columns, warn: bool) -> Rows:
        n = len(next(iter(columns.values())))
        rows = Rows(
            zeros((len(self.term_of_column), padded_length(n)), np.float32),
            np.ones((self.n_linear, n)),
            np.zeros((len(self.varying_names), n)),
            np.zeros((len(self.offsets), n)),
            np.ones(n, bool),
            np.ones(n),
            random=[
                RandomRows(np.zeros(n, np.int64), np.ones((len(t.names), n))) for t in self.random
            ],
            strata=np.zeros(n * len(self.strata), int),
            visits=np.full(n * len(self.visits), -1),
        )
        for problem in dict.fromkeys(
            self._fill(rows, columns, columns.keys() & self.variables, True)
        ):
            if warn:
                _args.warn(problem)
        return rows

    def stand_ins(self, n: int, rng: np.random.Generator) -> Rows:
        """Made-up rows, in which each of the trees' terms has random training values."""
        rows = self._encode({"": pd.Series(np.zeros(n))}, False)
        for term, span in zip(self.terms, self.spans, strict=True):
            encoder = term.encoder
            values = rng.choice(
                len(encoder.levels) if isinstance(encoder, Factor) else encoder.knots, n
            )
            missing = (rng.random(n) < 0.2) & encoder.has_missing
            encoder.fill(Reading(np.where(missing, -1, values), missing), rows.X[span, :n])
        return rows

    def recode(self, rows: Rows, columns: Columns, changed: Collection[str]) -> Rows:
        """Give the `changed` variables the values in `columns`, in place."""
        for problem in self._fill(rows, columns, changed):
            if not rows.valid.all():
                raise ValueError(problem)
        return rows

    def _fill(
        self, rows: Rows, columns: Columns, changed: Collection[str], only: bool = False
    ) -> Iterator[str]:
        """Write the terms that use a changed variable, and yield what the user should know.

        With `only`, those that also use another variable are passed over.
        """
        changed, far = set(changed), {}

        def is_due(expression: Expression) -> bool:
            variables = expression.variables
            return changed.issuperset(variables) if only else not changed.isdisjoint(variables)

        for number in self.terms_using(changed):
            term = self.terms[number]
            if not is_due(term.expression):
                continue
            reading = term.read(columns)
            term.encoder.fill(reading, rows.X[self.spans[number], : len(rows)])
            if only and isinstance(term.encoder, Numeric) and not term.expression.is_supplied:
                far[term.name] = term.encoder.far(reading.values).sum()
            rows.unseen.pop(number, None)
            if reading.unseen:
                rows.unseen[number] = reading.values == UNSEEN
            yield from _problems(term.name, reading, term.encoder, rows)
        if counts := [f"{name!r} in {n:,} row{'s' * int(n > 1)}" for name, n in far.items() if n]:
            yield (
                f"Some values lie far outside the training range: {', '.join(counts[:5])}"
                f"{' and more' * (len(counts) > 5)}. Trees are flat out there, and their intervals "
                "do not widen. Check the units, or to carry a trend on, name the column in linear=."
            )
        matrices = [(self.linear, rows.linear), (self.varying, rows.varying)]
        for random, own in zip(self.random, rows.random, strict=True):
            matrices.append((random.slopes, own.Z[random.has_intercept :]))
            if (all if only else any)(map(is_due, random.factors)):
                own.codes[:] = random.codes(columns)
                if (own.codes < 0).any() and (problem := random.twin_warning(columns)):
                    yield problem
        for terms, matrix in matrices:
            for linear, span in zip(terms, spans([len(t.names) for t in terms]), strict=True):
                term = linear.term
                if is_due(term.expression):
                    reading = term.read(columns)
                    matrix[span] = linear.columns(reading)
                    yield from _problems(term.name, reading, term.encoder, rows)
        for term in filter(lambda term: is_due(term.expression), self.strata):
            reading = term.read(columns)
            rows.strata[:] = np.maximum(reading.values, 0)
            rows.valid &= reading.values >= 0
            if (reading.values < 0).any():
                unknown = _args.listing(reading.unseen) or "missing values"
                yield f"{term.name!r} has no baseline for {unknown}. Those rows get NaN."
        for term in filter(lambda term: is_due(term.expression), self.visits):
            rows.visits[:] = np.maximum(term.read(columns).values, -1)
        for offset, out in zip(self.offsets, rows.offsets, strict=True):
            if is_due(offset):
                values = as_numbers(offset.evaluate(columns), offset.name)
                out[:] = np.nan_to_num(values)
                yield from _problems(offset.name, Reading(values, np.isnan(values)), None, rows)

    def shown_values(self, columns: Columns) -> dict[str, pd.Series]:
        """Each term's values, by its name."""
        shown = {expression.name: expression.evaluate(columns) for expression in self.expressions}
        return shown | {
            f"(random | {term.group_name})": shown[term.factors[0].name] for term in self.random
        }

    def set_level(self, X: np.ndarray, number: int, code: int) -> None:
        """Give every row one level of the factor that is term `number`."""
        encoder = self.terms[number].encoder
        assert isinstance(encoder, Factor)
        encoder.fill(Reading(np.array([code]), np.array([False])), X[self.spans[number]])

    def to_dict(self) -> dict[str, Any]:
        rare = {
            "sampling": [*self.sampling] if self.sampling.columns else None,
            "correlation": self.correlation and self.correlation.to_dict(),
            "imputation": self.imputation and self.imputation.to_dict(),
            "monotone": self.monotone,
            "smoothing": self.smoothing and self.smoothing.to_dict(),
        }
        return {
            "formula": self.formula,
            "response": self.response.to_dict(),
            "terms": [term.to_dict() for term in self.terms],
            "linear": [term.to_dict() for term in self.linear],
            "varying": [term.to_dict() for term in self.varying],
            "offsets": [offset.to_dict() for offset in self.offsets],
            "weights": self.weights,
            "notes": self.notes,
            "n_dropped": self.n_dropped,
            "matrix_width": self.matrix_width,
            "forests": self.forests,
            "random": [term.to_dict() for term in self.random],
            "strata": [term.to_dict() for term in self.strata],
            "zeros": self.zeros,
        } | {name: own for name, own in rare.items() if own}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], read: Reader) -> "Design":
        read = partial(read_slope, read=read)
        return cls(
            str(saved["formula"]),
            read(saved["response"]),
            [Term.from_dict(term, read) for term in saved["terms"]],
            [LinearTerm.from_dict(term, read) for term in saved["linear"]],
            [LinearTerm.from_dict(term, read) for term in saved["varying"]],
            [read(offset) for offset in saved["offsets"]],
            None if saved["weights"] is None else str(saved["weights"]),
            [str(note) for note in saved["notes"]],
            int(saved["n_dropped"]),
            int(saved["matrix_width"]),
            {role: [int(k) for k in terms] for role, terms in saved["forests"].items()},
            [RandomTerm.from_dict(term, read) for term in saved["random"]],
            [Term.from_dict(term, read) for term in saved.get("strata", [])],
            None if saved.get("zeros") is None else [int(k) for k in saved["zeros"]],
            Sampling(*(name and str(name) for name in saved.get("sampling", []))),
            Correlation.from_dict(saved["correlation"]) if "correlation" in saved else None,
            Imputation.from_dict(saved["imputation"]) if "imputation" in saved else None,
            [int(k) for k in saved.get("monotone", [])],
            Smoothing.from_dict(saved["smoothing"]) if "smoothing" in saved else None,
        )


def _problems(name: str, reading: Reading, encoder: Encoder | None, rows: Rows) -> Iterator[str]:
    if reading.unseen:
        yield (
            f"Column {name!r} has levels that were not seen in training: "
            f"{_args.listing(reading.unseen)}. Their rows get the average over the known levels."
            + text.twin_among(reading.unseen, getattr(encoder, "levels", []))
        )
    if not (encoder and encoder.has_missing) and reading.missing.any():
        rows.valid &= ~reading.missing
        yield (
            f"Column {name!r} had no missing values in training, but has "
            f"{reading.missing.sum():,} now. The predictions for those rows are NaN."
        )
