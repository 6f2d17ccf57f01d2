"""A regression's scores around the fit, once the shrinkage of its lines is undone."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ..correction.balancing import GroupEffects, Kept, group_columns
from ..correction.channels import ByLink, Training
from ..correction.influence import Resampling
from ..correction.study import WIDEST_UNIT, Study
from ..correction.units import summing
from ..design.design import Rows
from ..families.shared.scores import Regression, Scores
from ..formula.expressions import Columns
from ..posterior.draws import Posterior
from . import regressors
from .projection import FLAT, Intercepts, Projection

STEP = 1e-4  # for a derivative
MAX_LINES, CASES_PER_LINE = 300, 3  # that are adjusted for without shrinkage
MAX_ROUNDS, LONGEST_STEP, SETTLED = 50, 2.0, 0.01  # of scoring; the last is a log likelihood


def _has_terms(posterior: Posterior, regression: Regression) -> bool:
    feeds = (posterior.links[name].plan.terms for name in regression.links)
    return any(b.terms and b.kind != "random" for own in feeds for b in posterior.design.links[own])


def regressions(study: Study) -> list[Regression]:
    """Those of the family's that have terms, around the posterior mean."""
    posterior, (rows, observed, *_) = study.posterior, study.training
    links = {name: link.mean(rows)[None] for name, link in posterior.links.items()}
    at = posterior.at_values(list(links.values()), rows)._replace(
        parameters={k: v.mean(axis=0, keepdims=True) for k, v in posterior.own_parameters.items()}
    )
    if isinstance(at.log_spread, np.ndarray):
        at = at._replace(log_spread=at.log_spread.mean(axis=0, keepdims=True))
    return [
        r for r in posterior.family.regressions(observed, at, links) if _has_terms(posterior, r)
    ]


class _Scores(ByLink):
    """The one channel of a regression, whose residual in each draw is a row's score."""

    def __init__(self, training: Training, errors: np.ndarray, moves: np.ndarray) -> None:
        super().__init__(training)
        self._errors, self._moves = errors, moves

    def residuals(self, posterior: Posterior, part: slice) -> np.ndarray:
        return (self._errors[part] - self._moves[:, part])[..., None]


class Working:
    scores: Scores  # around the refitted link

    def __init__(self, study: Study, regression: Regression, columns: Columns) -> None:
        self.study, self.regression, self.training = study, regression, study.training
        (rows, observed, *_), posterior = study.training, study.posterior
        self._links = [posterior.links[name] for name in regression.links]
        self.regressors = regressors.of_links(posterior.design, self._links, columns)
        self._counts = (observed.cases * study.units.weights)[:, None]
        self._strata = rows.strata if len(rows.strata) else np.zeros(len(rows), int)

        draws = self._signed(lambda link: link.at(rows))
        self.link, step = draws.mean(axis=0), STEP * regression.unit
        # The slope of the coefficients' scale in the link, in each row.
        self.gain = (self.on_scale(self.link + step) - self.on_scale(self.link)) / step
        self.deviations = ((draws - self.link) * self.gain).astype(np.float32)
        self.effects = [GroupEffects(term) for link in self._links for term in link.group_effects]
        sizes = sparse.diags_array(self.gain * self._links[0].plan.unit)
        self.groups = [group_columns([own], rows) @ sizes for own in self.effects]

        weights = self._scores(np.zeros((len(rows), 1))).weights.sum(axis=1)
        self.n_cases = float(observed.cases @ (weights > 0))
        self._noise = min(self.n_cases / weights.sum(), WIDEST_UNIT**2)
        most = np.clip(weights.sum() * self._noise / CASES_PER_LINE, 10, MAX_LINES)
        self.adjusters = regressors.Adjusters(self.regressors, most)
        self.is_settled = self._refit(lines := Kept(self.adjusters.lines, len(rows)))
        known = self._signed(lambda link: link.components[0].mean(rows)) * self.gain  # the offset
        self.refitted = (
            self.on_scale(self.link) - known + np.concatenate([self.slopes @ x for x in lines])
        )
        self.weights, self.errors = self.scores.weights.sum(axis=1), self.scores.values.sum(axis=1)
        self._features = Kept(study.whitening.of(self.adjusters), len(rows))
        if study.whitening.matrix is not None:  # from here on, all that has rows is whitened
            whiten = study.whitening
            self.errors = self.weights * whiten(self.errors / self.weights)
            self.scores = self.scores._replace(values=self.errors[:, None])
            self.refitted, self.deviations = whiten(self.refitted), whiten(self.deviations)
            self.groups = [whiten(Z) for Z in self.groups]
        self.of_groups = sum(
            Z.T @ own.mean for Z, own in zip(self.groups, self.effects, strict=True)
        )

    def _signed(self, values: Callable[..., np.ndarray]) -> np.ndarray:
        signs = self.regression.links.values()
        return np.asarray(sum(s * values(link) for s, link in zip(signs, self._links, strict=True)))

    def on_scale(self, link: np.ndarray) -> np.ndarray:
        return self.regression.scale(link) / self.regression.unit

    def moving_part(self, rows: Rows, using: np.ndarray) -> np.ndarray:
        """Of the link, as (draw, row): what may depend on the marked columns of the trees."""
        return self._signed(lambda link: link.without_groups.at(rows, using))

    def _scores(self, shift: np.ndarray) -> Scores:
        values, weights, coupling = self.regression.scores(shift)
        counts = self._counts
        return Scores(
            values * counts, weights * counts, None if coupling is None else coupling * counts
        )

    def _refit(self, lines: Kept) -> bool:
        """Add lines to the link by Fisher scoring, as a GLM with the fit as its offset.

        One step from a shrunken fit would miss a rare level by far. Firth's (1993) penalty keeps a
        level without events finite. False if the scoring does not settle.
        """
        n_rows = len(self.link)
        self.slopes, shift = np.zeros(lines.width), np.zeros((n_rows, 1))
        no_groups, each = sparse.csr_array((0, n_rows)), list(lines.parts)
        last, damping, length = np.inf, 1.0, 1.0
        for _ in range(MAX_ROUNDS):
            self.scores = self._scores(shift)
            intercepts = Intercepts(self.scores, self._strata, no_groups)
            (gram, fitted), weights = intercepts.gram(lines), intercepts.weights
            inverse = np.linalg.inv(gram + FLAT * weights.sum() * np.eye(len(gram)))
            centred = [
                own.T - intercepts.means(fitted, part)
                for part, own in zip(each, lines, strict=True)
            ]
            sizes = np.concatenate([np.sum(own @ inverse * own, axis=1) for own in centred])
            self.leverage = np.minimum(weights * (sizes + 1 / weights.sum()), 1)
            rise = self._scores(shift + STEP).weights.sum(axis=1) - weights
            self.penalty = self.leverage / 2 * rise / STEP / np.maximum(weights, 1e-300)
            shares = self.scores.weights / np.maximum(weights, 1e-300)[:, None]
            values = self.scores.values + self.penalty[:, None] * shares
            sums, errors = (summing(self._strata) @ values).ravel(), values.sum(axis=1)
            pull = (
                sum(own @ errors[part] for part, own in zip(each, lines, strict=True))
                - sums @ fitted
            )
            change, levels = inverse @ pull, intercepts.solve(sums)
            if (distance := change @ pull + levels @ sums) < SETTLED:
                return True
            # The penalty's own curvature is left out, so near separation whole steps overshoot.
            if distance > 0.9 * last and length == damping:
                damping /= 2
            last = distance
            move = np.concatenate([change @ own for own in lines])[:, None]
            move = move + intercepts.at_rows(levels - fitted @ change)
            length = min(damping, LONGEST_STEP / np.abs(move[self.scores.weights > 0]).max())
            self.slopes, shift = self.slopes + length * change, shift + length * move
        self.scores = self._scores(shift)
        return bool(last < 1)

    def projection(self, kept: np.ndarray) -> Projection:
        """Among the rows that are `kept`."""
        return self._whole if kept.all() else self._projection(kept[:, None])

    @cached_property
    def _whole(self) -> Projection:
        return self._projection(np.ones(1))

    def _projection(self, kept: np.ndarray) -> Projection:
        values, weights, coupling = self.scores
        scores = Scores(
            values * kept, weights * kept, None if coupling is None else coupling * kept
        )
        # A survey's weights must not be evened out between groups.
        groups = [] if self.study.posterior.design.sampling.weights else self.groups
        groups = sparse.vstack([sparse.csr_array((0, len(self.link))), *groups], format="csr")
        ones, adjusters = self.study.whitening(np.ones(len(self.link))), self.adjusters
        intercepts = Intercepts(scores, self._strata, groups, ones)
        n_cases = self.training.observed.cases @ (intercepts.weights > 0)
        return Projection(
            intercepts, self._features, adjusters.n_lines, self._noise, self.refitted, n_cases
        )

    @cached_property
    def followed(self) -> np.ndarray:
        """The share of each row's noise that the fit has followed, and its residual lacks."""
        of_trees = self.weights * np.mean(self.deviations**2, axis=0)
        return np.clip(of_trees, self.leverage, 1)

    @cached_property
    def resampling(self) -> Resampling:
        return self.resampling_of(self.errors, self.deviations * self.weights.astype(np.float32))

    def resampling_of(self, errors: np.ndarray, moves: np.ndarray) -> Resampling:
        """`moves` (draw, row) say how far each draw takes the `errors` down."""
        study, channel = self.study, _Scores(self.training, errors, moves)
        sds = np.sqrt(self.weights * self._counts[:, 0])[:, None]
        return Resampling(
            study.posterior, study.stand_ins, channel, study.units, sds, self.effects, True
        )
