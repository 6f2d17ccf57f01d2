"""A posterior with its training rows, and what is computed from the two once."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from . import _args
from .averaging import groups
from .averaging.population import Group, Population
from .checks import diagnostics, findings, goodness, precision
from .columns import frames
from .columns.sample import Sample, read_weights
from .design.filling import Imputation
from .inference import coefficients, pooling
from .inference.averages import Averages
from .inference.coefficient_rows import Coefficients
from .learned import importance, shapley
from .posterior import centiles, forecasts, laws, over_time
from .posterior.draws import Posterior
from .posterior.follow_up import FollowUp
from .posterior.new_rows import NO_WEIGHTS, NewRows, labelled, read_frame, with_response
from .posterior.quantities import KINDS, Quantity, quantity

N_LEADING = 20  # terms whose coefficients the summary keeps
N_CHECKED = 3  # completed frames that the checks look at

T = TypeVar("T")


class Fitted:
    def __init__(
        self, posterior: Posterior, sample: Sample | None, facts: dict[str, Any] | None = None
    ) -> None:
        self.posterior, self.stored_sample = posterior, sample
        self._facts = dict(facts or {})
        self._meaning = groups.meaning(posterior.design, "sample")
        self._filling: tuple[Imputation, int] | None = None  # of a part: for new rows' gaps
        self._whole: Fitted | None = None  # of a view without random effects

    @property
    def sample(self) -> Sample:
        if self.stored_sample is None:
            raise ValueError(
                "This needs the training rows, and the model was saved with remove_data=True. "
                "Pass rows of your own where the method takes them, or save with the data."
            )
        return self.stored_sample

    @cached_property
    def _fixed(self) -> "Fitted":
        model = replace(self.posterior.model, design=self.posterior.design.without_groups)
        facts = {"findings": self._findings}
        fixed = Fitted(replace(self.posterior, model=model), self.stored_sample, facts)
        fixed._meaning = groups.meaning(self.posterior.design, "typical")
        fixed._whole = self
        return fixed

    def view(self, random: bool) -> "Fitted":
        """The fit, or without `random` the fit with all random effects at zero."""
        is_whole = _args.flag("random", random) or not self.posterior.design.random
        return self if is_whole else self._fixed

    @cached_property
    def parts(self) -> list["Fitted"]:
        """The fit of each completed frame."""
        if not (imputation := self.posterior.design.imputation):
            return [self]
        parts, sample = [], self.stored_sample
        for number, posterior in enumerate(self.posterior.parts):
            parts.append(part := Fitted(posterior, sample and sample.completions[number]))
            part._facts = {k: self._facts[k] for k in self._facts.keys() & SHARED_BY_PARTS}
            if "noise" in self._facts:
                by_chain = self._facts["noise"].reshape(self.posterior.shape[0], -1)
                part._facts["noise"] = by_chain[number :: len(self.posterior.parts)].reshape(
                    posterior.size, -1
                )
            part._meaning, part._filling = self._meaning, (imputation, number)
        return parts

    def each(self, ask: Callable[["Fitted"], T]) -> list[T]:
        """The answer of each part. Only the first warns, and not of its own Monte Carlo error."""
        if len(self.parts) == 1:
            return [ask(self.parts[0])]
        with warnings.catch_warnings(action="ignore", category=_args.ConvergenceWarning):
            first = ask(self.parts[0])
        with warnings.catch_warnings(action="ignore"):
            return [first, *map(ask, self.parts[1:])]

    def pooled(self, ask: Callable[["Fitted"], Averages]) -> Averages:
        found = pooling.averages(self.posterior, self.each(ask))
        if found.n_imputations > 1:
            found.mind_errors("these estimates")
        return found

    @cached_property
    def _as_given(self) -> Sample:
        """The training rows with their gaps, which a prediction fills without the response."""
        imputation, sample = self.posterior.design.imputation, self.sample
        if not imputation:
            return sample
        seen = {name: sample.seen(name) for name in imputation.fillable}
        return replace(sample.with_columns(seen), gaps={}, n_completions=1)

    @property
    def nobs(self) -> int:
        return len(self.stored_sample) if self.stored_sample else self._facts["nobs"]

    def new(
        self, new: Any, weights: Any = None, noisy: bool = False, forest: str | None = None
    ) -> NewRows:
        """The user's rows, or else the training rows. See `NewRows.read`."""
        if new is None:
            return NewRows.of_sample(
                self.posterior.model, self._as_given, self.sample.own_part(weights)
            )
        new = self._frame(new)
        rows = NewRows.read(self.posterior.model, new, weights, noisy, forest)
        if forest is None:
            forecasts.mind(self.posterior, new, self.nobs)
        return rows

    def predicted(
        self, kind: str, new: Any, weights: Any = None, noisy: bool = False, q: Any = None
    ) -> tuple[Quantity, NewRows]:
        """What to predict, and where. The mean on the original scale depends on the noise."""
        if law := self._law(_args.choice("kind", kind, (*KINDS, "quantile")), q):
            rows = self.new(new, weights, True)
            self.follow_up.mind_medians(kind, rows.rows, law.q.max())
            return centiles.of_rows(law, np.ndim(q) > 0), rows.mind_weights()
        wanted = quantity(self.posterior, kind)
        rows = self.new(new, weights, noisy or wanted.inverse is not None)
        self.follow_up.mind_medians(kind, rows.rows)
        self._mind_the_mean(wanted)
        return wanted, rows.mind_weights() if wanted.inverse else rows

    def _law(self, kind: str, q: Any) -> laws.Law | None:
        """If quantiles are asked for."""
        family = self.posterior.family
        if kind != "quantile":
            if q is not None:
                raise ValueError(f'q= goes with kind="quantile", and not with kind="{kind}".')
            return None
        if not family.is_ordered:
            raise ValueError(
                f"The classes of a {family.name} response have no order, and so no quantiles. If "
                'they have one, pass family="ordinal".'
            )
        if not family.has_noise:
            return laws.Law(self.posterior, centiles.read(q))
        return laws.Residual(self.posterior, centiles.read(q), self.noise_table)

    @property
    def noise_table(self) -> np.ndarray:
        if self._whole:
            return self._whole.noise_table
        if "noise" not in self._facts:
            each = [laws.noise_table(own.posterior, own.sample.weighted) for own in self.parts]
            self._facts["noise"] = self.posterior.pooled(each)
        return self._facts["noise"]

    def contrasted(self, new: Any, name: str, values: Sequence[Any], wanted: Quantity) -> NewRows:
        """Rows in which a variable has each later value, against the same with the first."""
        frame = pd.DataFrame(self._as_given.columns) if new is None else self._frame(new)
        is_noisy = len(wanted.links) > len(self.posterior.mean_links) or bool(wanted.inverse)
        weights = self.sample.weights if new is None and is_noisy else None
        first = self.new(frame.assign(**{name: values[0]}), weights, is_noisy)
        with warnings.catch_warnings(action="ignore"):  # the first rows have given them
            others = [self.new(frame.assign(**{name: v}), weights, is_noisy) for v in values[1:]]
        first = first.mind_weights() if wanted.inverse else first
        return replace(first, others=[own.rows for own in others])

    def _mind_the_mean(self, wanted: Quantity) -> None:
        """A transform's mean leans on normal noise, which matters only once it is asked for."""
        if wanted.inverse and (found := self._findings.get("mean")):
            _args.warn(findings.lines({"mean": found})[0])

    @property
    def _findings(self) -> findings.Findings:
        return self.fact("findings") if self.stored_sample else self._facts.get("findings", {})

    def _frame(self, new: Any) -> pd.DataFrame:
        frame = read_frame(self.posterior.design, new)
        frame = self.posterior.model.completed(frame, self.stored_sample)
        if self._filling:
            imputation, number = self._filling
            columns = frames.select(frame, [name for name in imputation.codings if name in frame])
            if imputation.with_gaps(columns).any():
                frame = frame.copy(deep=False)
                for name, column in imputation.versions(columns, [number])[0].items():
                    frame[name] = column
        return frame

    def with_response(self, new: Any, weights: Any) -> Sample:
        if new is not None:
            return with_response(self.posterior.model, self._frame(new), weights)
        sample = self._as_given
        if weights is None:
            return sample
        weights = sample.own_part(weights)
        return Sample(sample.columns, read_weights(weights, pd.DataFrame(sample.columns)))

    def explained(
        self, new: Any, data: Any, level: Any
    ) -> tuple[pd.DataFrame, float, pd.DataFrame, str]:
        """As `shapley.explain` gives it."""
        if new is None and self.posterior.design.imputation:
            new = pd.DataFrame(self._as_given.columns)
        values, bases, shown, names = zip(
            *self.each(
                lambda fit: shapley.explain(
                    fit.posterior, fit._predictors(new), fit.background(data), level
                )
            ),
            strict=True,
        )
        is_known = np.all([own == shown[0] for own in shown[1:]], axis=0)
        data = shown[0].where(is_known) if shown[1:] else shown[0]
        return sum(values[1:], values[0]) / len(values), float(np.mean(bases)), data, names[0]

    def _predictors(self, new: Any) -> Sample:
        if new is None:
            return self.sample
        design = self.posterior.design
        columns = frames.select(self._frame(new), design.variables)
        design.encode(columns)  # for its warnings
        return Sample(columns)

    def population(
        self, data: Any, by: Any = None, weights: Any = None, optional: Sequence[str] = ()
    ) -> Population:
        training = self.sample if data is None else self.stored_sample
        data = None if data is None else self._frame(data)
        found = Population.read(self.posterior, training, data, by, weights, optional)
        return replace(found, notes=self._meaning)

    def background(self, data: Any) -> Group:
        """The rows over which the fitted function is described, whatever their trials."""
        training = self.sample if data is None else self.stored_sample
        data = None if data is None else self._frame(data)
        return Population.read(self.posterior, training, data, by_trials=False).whole

    def averaged(
        self,
        kind: str,
        data: Any,
        by: Any = None,
        weights: Any = None,
        forest: str = "main",
        over: str | None = None,
        wanted: Quantity | None = None,
    ) -> tuple[Quantity, Population]:
        """What to average, and over which rows. `over` says which groups, if not the rows' own."""
        wanted, design = wanted or quantity(self.posterior, kind, forest), self.posterior.design
        if over is None:
            rows = self.population(data, by, weights)
        else:
            wanted = groups.over_groups(wanted, over)
            optional = groups.grouping_variables(design) * (over != "sample")
            rows = self.population(data, by, weights, optional)
            rows = replace(rows, notes=groups.meaning(design, over))
        if rows.lacks_weights and (wanted.inverse or wanted.law or forest == "scale"):
            _args.warn(NO_WEIGHTS)
        self._mind_the_mean(wanted)
        if forest != "main":
            return wanted, replace(rows, notes=())
        return wanted, replace(
            rows,
            notes=[
                *rows.notes,
                *(self.follow_up.mind_medians(kind, rows.whole.rows) if kind == "mean" else []),
                *self.follow_up.mind_ties(wanted),
            ],
        )

    @property
    def means(self) -> pd.Series | pd.DataFrame:
        levels = self.posterior.family.levels_of("mean")
        if self.posterior.design.imputation:
            return labelled(
                quantity(self.posterior, "mean").mean(self.new(None).rows),
                self.sample.index,
                levels,
            )
        return labelled(self.in_sample.fitted.copy(), self.sample.index, levels)

    @property
    def residuals(self) -> pd.Series | pd.DataFrame:
        family = self.posterior.family
        targets = [family.target(family.read(own)) for own in self.sample.completions]
        return np.mean(targets, axis=0) - self.means

    @cached_property
    def in_sample(self) -> goodness.InSample:
        return goodness.in_sample(self.posterior, self.sample)

    @cached_property
    def at_rows(self) -> dict[str, np.ndarray]:
        return diagnostics.at_rows(self.posterior, self.sample.weighted)

    def facts(self, *names: str) -> dict[str, Any]:
        """What the summary needs from the training rows, which a file may leave out.

        The named facts, or all of the summary's, are computed if they are not yet known. A format 1
        file without data has no way to some of them.
        """
        for name in names or [name for name in SOURCES if name != "quartiles"]:
            if name not in self._facts and (self.stored_sample or names):
                self._facts |= SOURCES[name](self)
        return self._facts

    def fact(self, name: str) -> Any:
        return self.facts(name)[name]

    @cached_property
    def follow_up(self) -> FollowUp:
        training = self.stored_sample and self.stored_sample.weighted
        return FollowUp(self.posterior, training, self._facts.get("horizon"))

    def wanted(self, kind: str, times: Any, is_curve: bool, q: Any = None) -> Quantity:
        law = self._law(_args.choice("kind", kind, (*KINDS, "quantile", *over_time.KINDS)), q)
        if kind in over_time.KINDS:
            return self.follow_up.quantity(kind, times, is_curve)
        if times is not None:
            raise ValueError(
                f'times= does not go with kind="{kind}". For a survival model, pass one of the '
                f"kinds {_args.listing(over_time.KINDS)}."
            )
        if law:
            family = self.posterior.family
            is_curve = family.is_survival and family.response.censoring == "right"
            return centiles.of_population(law, self.follow_up.longest if is_curve else 0)
        return quantity(self.posterior, kind)

    def coefficients(self, variables: Any) -> Coefficients:
        """Without the training rows, only those that the summary keeps are to be had."""
        names = coefficients.term_names(self.posterior, variables)
        if self.stored_sample is None and (saved := self._facts.get("coefficients")):
            kept = Coefficients.from_dict(saved, self.posterior.size)
            if set(names) <= set(kept.labels["term"]):
                return kept.of_terms(names)
        return self._coefficients(names)

    def _coefficients(self, names: Sequence[str]) -> Coefficients:
        count = len(self.parts)
        each = self.each(lambda fit: coefficients.table(fit.posterior, fit.sample, names, count))
        return pooling.coefficients(self.posterior, each)

    def leading_coefficients(self) -> dict[str, Any]:
        """For the summary, with the `ranking` of all terms. Those outside the trees come first."""
        design, names = self.posterior.design, coefficients.term_names(self.posterior, None)
        sizes = dict.fromkeys(names, 0.0)
        for role, values in self.fact("importance").items():
            for number, size in zip(design.forests[role], values, strict=True):
                name = design.terms[number].name
                sizes[name] = max(size, sizes.get(name, 0))
        sizes |= {own.term.name: np.inf for own in design.linear + design.varying}
        sizes |= {design.terms[number].name: np.inf for number in design.monotone}
        ranking = sorted(names, key=lambda name: -sizes[name])
        leading = [name for name in names if name in ranking[:N_LEADING]]
        if not leading:
            return {"coefficients": {}}
        try:
            with warnings.catch_warnings(action="ignore"):  # the captions say as much
                found = self._coefficients(leading)
        except (ValueError, RuntimeError) as error:  # which must not keep a fit from being saved
            return {"coefficients": {}, "no coefficients": str(error)}
        return {"coefficients": found.to_dict() | {"ranking": ranking}}

    @property
    def quartiles(self) -> dict[str, np.ndarray]:
        """Of the numeric variables, if the training rows are not here to give them."""
        return {} if self.stored_sample else self._facts.get("quartiles", {})

    @property
    def scalars(self) -> dict[str, np.ndarray]:
        """Each as (chain, draw)."""
        posterior = self.posterior
        found = posterior.parameters | posterior.hyperparameters | {"loglike": self.fact("loglike")}
        return {name: np.array(values).reshape(posterior.shape) for name, values in found.items()}


SHARED_BY_PARTS = {"nobs", "findings", "horizon"}

# By one of the facts that it gives, what computes each group of them.
SOURCES: dict[str, Callable[[Fitted], dict[str, Any]]] = {
    "loglike": lambda f: goodness.pooled(
        f.posterior, [goodness.facts(p.posterior, p.sample, p.in_sample) for p in f.parts]
    ),
    "counts": lambda f: {
        "counts": f.posterior.family.counts(f.posterior.family.read(f.sample.weighted))
    },
    "r_hat_f": lambda f: diagnostics.convergence(f.posterior, f.at_rows),
    "precision": lambda f: precision.measure(f.posterior, f.sample.weighted),
    "findings": lambda f: {
        "findings": findings.of_most(
            [findings.run(p.posterior, p.sample.weighted) for p in f.parts[:N_CHECKED]]
        )
    },
    "importance": lambda f: {"importance": importance.for_summary(f.posterior, f.background(None))},
    "coefficients": Fitted.leading_coefficients,
    "quartiles": lambda f: (
        {"quartiles": f.population(None).quartiles(f.posterior.model.effect_variables)}
        | ({"horizon": f.follow_up.horizon} if f.posterior.family.is_survival else {})
    ),
}
