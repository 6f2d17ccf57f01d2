"""Simulated studies whose true answers are known, for `study_coverage.py` and for tests.

A design is drawn from its kind of study and its number. It fixes the family, the size, the true
link and three requests. Each replicate of it is a new sample::

    design = draw_design("random slopes", 4)  # or small_design("random slopes")
    res = fit(design, replicate=0)
    for request, truth in zip(design.requests, truths(design), strict=True):
        estimate, lower, upper = answer(res, request)  # logs for a ratio, as is the truth

Every study has the numbers x and w, the factor s, the 0/1 term z, and up to eight columns of noise.
With groups, w is the same for all rows of a group, and x varies both between and within them.

To add a kind of study, add a line to `KINDS`. That changes no design of another kind.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import signal, special

import softbart

SHORT_FIT = dict(n_trees=20, n_chains=2, n_burn=300, n_draws=200, thin=1, n_jobs=1, progress=False)
MOST_FRAILTY_ROWS = 1000  # for survival with random effects, which would take most of the time
# A hundred times the largest study, so a truth's own s.d. is at most a tenth of an estimate's.
POPULATION_ROWS = 500_000
CONTRASTS = {"z": [0, 1], "x": [-0.5, 0.5], "w": [-0.5, 0.5]}
SUBGROUP = "b"  # the level of s that is judged after by="s"
CUTPOINTS = np.array([-0.8, 0.0, 0.8])  # of the ordinal response, whose top level is judged
MAX_TRIALS = 8
AFT_SIGMA = 0.8
FOLLOW_UP = (0.5, 3.0)  # censoring is uniform between these times
N_VISITS = 4  # of a longitudinal trial
VISIT_GAP = 0.5  # the length of a start-stop row


@dataclass(frozen=True)
class Request:
    """One number that a user asks for: an effect of `term`, or without a term a mean."""

    name: str
    term: str | None = None
    compare: str = "difference"
    at: dict[str, float] = field(default_factory=dict)
    by: bool = False
    on: str = "all"
    quantity: str = "mean"  # or "survival" or "rmst", at `time`; or "quantile", for the median
    time: float | None = None

    def __str__(self) -> str:
        parts = [f"{self.term} {self.compare}" if self.term else "mean"]
        parts += [f"at {name}={value}" for name, value in self.at.items()]
        if self.by:
            parts.append("by s")
        if self.on != "all":
            parts.append(f"on {self.on}")
        if self.quantity == "quantile":
            parts.append("of medians")
        if self.time is not None:
            parts.append(f"{self.quantity}({self.time})")
        return ", ".join(parts)


@dataclass(frozen=True)
class Design:
    """All that the replicates of a study share. Sizes of effects are on the link's scale."""

    kind: str
    number: int
    family: str
    n_rows: int
    n_groups: int  # as many as rows, where those are independent
    n_noise: int
    intercept: float
    coefficients: tuple[float, ...]  # of a line and a bend in x, the same in w, and s
    effect: float
    interaction: float
    confounding: float
    group_sd: float
    slope_sd: float
    serial_correlation: float
    informative: bool  # whether a survey chooses rows by their response
    causal: bool
    requests: tuple[Request, ...] = ()


# Families: how a response is drawn, and the true mean of what is asked for


def weibull_shape(family: str, z: Any) -> Any:
    """Under "hazard" it differs by arm, so that hazards are not proportional."""
    return 1.0 + 0.4 * np.asarray(z) if family == "hazard" else 1.2


def chance_of_positive(rows: pd.DataFrame) -> np.ndarray:
    return special.expit(0.3 + 0.6 * np.tanh(rows["x"]) + 0.4 * rows["z"]).to_numpy()


def row_means(family: str, link: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    match family:
        case "gaussian":
            return link
        case "logit" | "binomial":
            return special.expit(link)
        case "probit":
            return special.ndtr(link)
        case "ordinal":
            return special.ndtr(link - CUTPOINTS[-1])
        case "poisson" | "negbin" | "gamma":
            return np.exp(link)
        case "hurdle":
            return chance_of_positive(rows) * np.exp(link)
    raise ValueError(f"The family {family!r} has no mean.")


def row_survival(family: str, link: np.ndarray, rows: pd.DataFrame, time: Any) -> np.ndarray:
    if family == "aft":
        return special.ndtr((-link - np.log(time)) / AFT_SIGMA)
    return np.exp(-np.exp(link) * time ** weibull_shape(family, rows["z"]))


def row_rmst(family: str, link: np.ndarray, rows: pd.DataFrame, time: Any) -> np.ndarray:
    if family == "aft":
        score = (np.log(time) + link) / AFT_SIGMA
        before = np.exp(AFT_SIGMA**2 / 2 - link) * special.ndtr(score - AFT_SIGMA)
        return before + time * special.ndtr(-score)
    shape = weibull_shape(family, rows["z"])
    mean_life = special.gamma(1 + 1 / shape) * np.exp(-link / shape)
    return mean_life * special.gammainc(1 / shape, np.exp(link) * time**shape)


def censored(life: np.ndarray, rng: Generator) -> dict[str, np.ndarray]:
    end = rng.uniform(*FOLLOW_UP, len(life))
    return {"time": np.minimum(life, end), "y": (life < end).astype(int)}


def draw_response(design: Design, rows: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """The rows with the response y, which for a survival time is the status."""
    family, link, n = design.family, true_link(design, rows), len(rows)
    match family:
        case "gaussian":
            return rows.assign(y=link + rng.normal(size=n))
        case "ordinal":
            return rows.assign(y=np.searchsorted(CUTPOINTS, link + rng.normal(size=n)))
        case "logit" | "probit":
            return rows.assign(y=rng.binomial(1, row_means(family, link, rows)))
        case "binomial":
            trials = rng.integers(1, MAX_TRIALS + 1, n)
            return rows.assign(y=rng.binomial(trials, special.expit(link)), trials=trials)
        case "poisson":
            return rows.assign(y=rng.poisson(np.exp(link)))
        case "negbin":
            return rows.assign(y=rng.poisson(np.exp(link) * rng.gamma(2, 1 / 2, n)))
        case "gamma":
            return rows.assign(y=np.exp(link) * rng.gamma(2, 1 / 2, n))
        case "hurdle":
            positive = rng.random(n) < chance_of_positive(rows)
            return rows.assign(y=positive * np.exp(link) * rng.gamma(2, 1 / 2, n))
        case "aft":
            return rows.assign(**censored(np.exp(rng.normal(-link, AFT_SIGMA)), rng))
        case "cox" | "hazard":
            power = 1 / weibull_shape(family, rows["z"])
            return rows.assign(**censored(rng.exponential(np.exp(-link)) ** power, rng))
    raise ValueError(f"There is no family {family!r}.")


@dataclass(frozen=True)
class Family:
    options: dict[str, str]
    response: str = "y"
    intercept: float = 0.0
    scale: float = 1.0  # of all effects, so that they are about as strong under each link


FAMILIES = {
    "gaussian": Family({"family": "gaussian"}, intercept=10.0),  # far from zero, for ratios
    "logit": Family({"family": "logit"}, intercept=-0.5),
    "probit": Family({"family": "probit"}, intercept=-0.3, scale=0.6),
    "poisson": Family({"family": "poisson"}, intercept=0.5, scale=0.6),
    "negbin": Family({"family": "negbin"}, intercept=0.8, scale=0.6),
    "gamma": Family({"family": "gamma"}, scale=0.6),
    "hurdle": Family({"family": "gamma", "zeros": "."}, scale=0.6),
    "ordinal": Family({"family": "ordinal"}, scale=0.6),
    "binomial": Family({"family": "logit"}, "cbind(y, trials - y)", intercept=-0.5),
    "cox": Family({"family": "cox"}, "Surv(time, y)", intercept=-0.6, scale=0.8),
    "hazard": Family({"family": "hazard"}, "Surv(time, y)", intercept=-0.6, scale=0.8),
    "aft": Family({"family": "aft"}, "Surv(time, y)", intercept=-0.2, scale=0.6),
}
SURVIVAL = ("cox", "hazard", "aft")


def true_link(design: Design, rows: pd.DataFrame) -> np.ndarray:
    """With each row's own random effects, which the columns `shift` and `slope` hold."""
    x, w, in_subgroup = rows["x"], rows["w"], rows["s"] == SUBGROUP
    shapes = [x, np.cos(1.5 * x) - 0.3, w, np.abs(w) - 0.8, in_subgroup - 0.4]
    baseline = sum(c * shape for c, shape in zip(design.coefficients, shapes, strict=True))
    modifiers = np.tanh(x) + 0.5 * np.tanh(w) + 0.5 * in_subgroup
    effect = design.effect + design.interaction * modifiers + rows["slope"]
    return (design.intercept + baseline + rows["shift"] + (rows["z"] - 0.5) * effect).to_numpy()


# Structures of rows: each gives the predictors and the random effects


def predictors(design: Design, g: np.ndarray, w: np.ndarray, rng: Generator) -> pd.DataFrame:
    """For rows in the groups `g`, given a value of `w` for each group."""
    n, n_groups = len(g), len(w)
    x = (0.4 * w + rng.normal(0, 0.4, n_groups))[g] + rng.normal(0, 0.8, n)
    propensity = special.expit(design.confounding * (0.8 * x + 0.4 * w[g]))
    columns = {
        "g": g,
        "x": x,
        "w": w[g],
        "s": pd.Categorical.from_codes(rng.binomial(1, 0.4, n), ["a", SUBGROUP]),
        "z": rng.binomial(1, propensity),
        "shift": rng.normal(0, design.group_sd, n_groups)[g],
        "slope": rng.normal(0, design.slope_sd, n_groups)[g],
    }
    return pd.DataFrame(columns)


def uneven_groups(design: Design, rng: Generator) -> np.ndarray:
    """Each row's group. The sizes' s.d. is about half their mean, and none is zero."""
    shares = rng.dirichlet(np.full(design.n_groups, 4.0))
    sizes = 1 + rng.multinomial(design.n_rows - design.n_groups, shares)
    return np.repeat(np.arange(design.n_groups), sizes)


def plain_rows(design: Design, rng: Generator) -> pd.DataFrame:
    return predictors(design, uneven_groups(design, rng), rng.normal(size=design.n_groups), rng)


def rows_treated_by_group(design: Design, rng: Generator) -> pd.DataFrame:
    """Half the groups get z, those with a high w more often if there is confounding."""
    g, w = uneven_groups(design, rng), rng.normal(size=design.n_groups)
    priority = design.confounding * w + rng.logistic(size=design.n_groups)
    treated = (priority > np.median(priority)).astype(int)
    return predictors(design, g, w, rng).assign(z=treated[g])


def survey_rows(design: Design, rng: Generator) -> pd.DataFrame:
    """Whole clusters from three strata, which differ in w and in their share of the population."""
    g, stratum = uneven_groups(design, rng), np.arange(design.n_groups) % 3
    w = rng.normal(np.array([-0.4, 0.3, 0.9])[stratum], 0.85)
    weight = np.array([0.55, 0.3, 0.15]) * design.n_groups / np.bincount(stratum)
    return predictors(design, g, w, rng).assign(stratum=stratum[g], weight=weight[stratum[g]])


def panel_rows(design: Design, rng: Generator) -> pd.DataFrame:
    """All groups in all periods. Some take up z in a period of their own, and keep it."""
    n_groups, n_periods = design.n_groups, design.n_rows // design.n_groups
    g, period = np.divmod(np.arange(n_groups * n_periods), n_periods)
    rows = rows_treated_by_group(replace(design, n_rows=n_groups), rng)
    panel = predictors(design, g, rows["w"].to_numpy(), rng)
    started = period >= rng.integers(0, n_periods, n_groups)[g]
    trend = 0.5 * np.sin(4 * period / n_periods)
    z = rows["z"].to_numpy()[g] * started
    return panel.assign(period=period, z=z, shift=panel["shift"] + trend)


def series_rows(design: Design, rng: Generator) -> pd.DataFrame:
    """One series, in which x and w drift."""
    n = design.n_rows
    w, own = (drifting(rng.normal(size=(1, n)), 0.7)[0] for _ in range(2))
    rows = predictors(design, np.arange(n), w, rng).assign(
        period=np.arange(n), x=0.4 * w + 0.9 * own
    )
    return rows.assign(z=rng.binomial(1, special.expit(design.confounding * rows["x"])))


def trial_rows(design: Design, rng: Generator) -> pd.DataFrame:
    """Every subject at every visit, with the predictors and the arm that they had at the first."""
    count = design.n_rows // N_VISITS
    subjects = predictors(design, np.arange(count), rng.normal(size=count), rng)
    rows = subjects.loc[subjects.index.repeat(N_VISITS)].reset_index(drop=True)
    return rows.assign(period=rows.index % N_VISITS)


def drifting(noise: np.ndarray, rho: float) -> np.ndarray:
    """From independent normals to a stationary AR(1) series in each row."""
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise)


# Ways to observe the rows, beside `draw_response`


def observe_survey(design: Design, rows: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """Keep rows with unequal chances, which depend on x and perhaps on the response."""
    rows = draw_response(design, rows, rng)
    chance = 0.5 + 0.5 * special.expit(2 * rows["x"])
    if design.informative:
        chance *= np.where(rows["y"] > rows["y"].mean(), 1.0, 0.5)
    return rows.assign(weight=rows["weight"] / chance)[rng.random(len(rows)) < chance]


def observe_panel(design: Design, rows: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """The noise is a stationary AR(1) series within each group."""
    noise = rng.normal(size=len(rows)).reshape(design.n_groups, -1)
    return rows.assign(
        y=true_link(design, rows) + drifting(noise, design.serial_correlation).ravel()
    )


def observe_series(design: Design, rows: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """A fifth of the times are lacking."""
    return observe_panel(replace(design, n_groups=1), rows, rng)[rng.random(len(rows)) < 0.8]


def observe_dropout(design: Design, rows: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """The noise grows from visit to visit, and a low response makes leaving likelier."""
    own = drifting(rng.normal(size=len(rows)).reshape(-1, N_VISITS), design.serial_correlation)
    noise = (0.8 * own + rng.normal(0, 0.6, (len(own), 1))) * np.linspace(0.7, 1.4, N_VISITS)
    y = true_link(design, rows).reshape(-1, N_VISITS) + noise
    stays = rng.random(y.shape) < special.expit(2 + y - design.intercept)
    return rows.assign(y=y.ravel())[
        np.c_[np.ones(len(y)), stays[:, :-1].cumprod(axis=1)].ravel() > 0
    ]


def observe_visits(design: Design, people: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """A row from each visit to the next. The treated start at one of the first three visits."""
    first_treated = rng.choice(3, len(people), p=[0.6, 0.2, 0.2])
    end = rng.uniform(*FOLLOW_UP, len(people))
    alive, stretches = np.ones(len(people), dtype=bool), []
    for visit, start in enumerate(np.arange(0, FOLLOW_UP[1], VISIT_GAP)):
        rows = people.assign(z=people["z"] * (visit >= first_treated))
        shape = weibull_shape(design.family, rows["z"])
        life = (start**shape + rng.exponential(np.exp(-true_link(design, rows)))) ** (1 / shape)
        stop = np.minimum(start + VISIT_GAP, end)
        rows = rows.assign(start=start, time=np.minimum(life, stop), y=(life < stop).astype(int))
        stretches.append(rows[alive & (start < end)])
        alive &= life >= stop
    return pd.concat(stretches).sort_values(["g", "start"])


def observe_limit(design: Design, rows: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """About a third of the values lie below a detection limit."""
    y, limit = true_link(design, rows) + rng.normal(size=len(rows)), design.intercept - 0.5
    return rows.assign(y=np.maximum(y, limit), seen=y > limit)


def observe_between(design: Design, rows: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """An event is known to lie between two of four visits, or after the last."""
    life = np.exp(rng.normal(-true_link(design, rows), AFT_SIGMA))[:, None]
    visits = rng.uniform(0.3, 1.0, (len(rows), N_VISITS)).cumsum(axis=1)
    return rows.assign(
        lower=np.where(visits < life, visits, 0).max(axis=1),
        upper=np.where(visits >= life, visits, np.inf).min(axis=1),
    )


def skewed_noise(rows: pd.DataFrame, rng: Generator) -> np.ndarray:
    """Wider where z is 1, so that z moves the median and the mean by different amounts."""
    return (rng.gamma(2, 1, len(rows)) - 2) * (0.55 + 0.35 * rows["z"].to_numpy())


def observe_skewed(design: Design, rows: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    if design.family != "gaussian":
        return draw_response(design, rows, rng)
    return rows.assign(y=true_link(design, rows) + skewed_noise(rows, rng))


@dataclass(frozen=True)
class Kind:
    """A kind of study: how its rows arise, and how a user would fit them."""

    rows: Callable[[Design, Generator], pd.DataFrame] = plain_rows
    observe: Callable[[Design, pd.DataFrame, Generator], pd.DataFrame] = draw_response
    families: tuple[str, ...] = tuple(FAMILIES)
    response: str | None = None  # in place of the family's
    terms: str = ""  # added to the formula
    options: Callable[[], dict[str, Any]] = dict  # of the fit
    least_rows: int = 50
    most_rows: int = 5000
    least_group_size: int | None = None  # the least mean size; None for independent rows
    random_slopes: bool = False
    rare: bool = False
    randomised: bool = False
    causal_share: float = 0.0  # of the designs that are fitted by `causal`
    z_changes: bool = False  # over time, so that only requests that set z have one meaning
    at: dict[str, float] = field(default_factory=dict)  # what every request holds
    medians: bool = False  # whether requests are of them, and not of means


def cluster_options() -> dict[str, Any]:
    return {"cluster": "g"}


def survey_options() -> dict[str, Any]:
    return {"survey": softbart.Survey(weights="weight", cluster="g", strata="stratum")}


KINDS = {
    "independent": Kind(causal_share=0.3),
    "rare events": Kind(
        families=("logit", "probit", "poisson", "negbin", "binomial", "cox", "hazard"),
        least_rows=150,
        rare=True,
    ),
    "random intercepts": Kind(terms="(1 | g)", least_group_size=2, causal_share=0.2),
    "whole groups": Kind(rows_treated_by_group, terms="(1 | g)", least_group_size=2),
    "random slopes": Kind(terms="(z | g)", least_group_size=5, random_slopes=True),
    "clusters": Kind(rows_treated_by_group, options=cluster_options, least_group_size=2),
    "survey": Kind(
        survey_rows, observe_survey, options=survey_options, least_rows=100, least_group_size=8
    ),
    "panel": Kind(
        panel_rows, observe_panel, ("gaussian",), terms="period + (1 | g)", least_group_size=4
    ),
    "cluster trial": Kind(
        rows_treated_by_group,
        terms="(1 | g)",
        least_group_size=4,
        randomised=True,
        causal_share=1.0,
    ),
    "start-stop": Kind(
        observe=observe_visits,
        families=("cox", "hazard"),
        response="Surv(start, time, y)",
        options=cluster_options,
        most_rows=1800,  # people, who have about 5,000 rows
        z_changes=True,
    ),
    "series": Kind(
        series_rows,
        observe_series,
        ("gaussian",),
        options=lambda: {"correlation": "ar1(period)"},
        least_rows=100,
        causal_share=0.2,
    ),
    "serial panel": Kind(
        panel_rows,
        observe_panel,
        ("gaussian",),
        terms="period + (1 | g)",
        least_group_size=4,
        options=lambda: {"correlation": "ar1(period | g)"},
    ),
    "dropout": Kind(
        trial_rows,
        observe_dropout,
        ("gaussian",),
        terms="period",
        least_rows=160,
        causal_share=0.2,
        options=lambda: {"correlation": "unstructured(period | g)"},
        at={"period": N_VISITS - 1},
    ),
    "detection limit": Kind(
        observe=observe_limit,
        families=("gaussian",),
        response="Surv(y, seen, type='left')",
        causal_share=0.2,
    ),
    "between visits": Kind(
        observe=observe_between,
        families=("aft",),
        response="Surv(lower, upper, type='interval2')",
    ),
    "medians": Kind(
        observe=observe_skewed, families=("gaussian", "gamma"), causal_share=0.2, medians=True
    ),
}


# Designs


def stream(kind: str, *numbers: int) -> Generator:
    return np.random.default_rng([zlib.crc32(kind.encode()), *numbers])


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def rare_intercept(family: str, n_rows: int, rng: Generator) -> float:
    """For about 5 to 30 events in all, and in no more than about a twentieth of the rows."""
    rate = min(log_uniform(rng, 5, 30) / n_rows, 0.05)
    if family == "probit":
        return float(1.1 * special.ndtri(rate))  # the predictors widen the latent noise
    exposure = {"binomial": (1 + MAX_TRIALS) / 2, "cox": 2.0, "hazard": 2.0}.get(family, 1.0)
    return float(np.log(rate / exposure))


def draw_request(name: str, design: Design, rng: Generator) -> Request:
    z_changes = KINDS[design.kind].z_changes
    term = "z" if design.causal or z_changes else str(rng.choice(["z", "z", "z", "x", "w"]))
    held = "w" if term == "x" else "x"
    treated_mean = Request(name, at={"z": 1})
    choices = {
        "mean": [treated_mean if z_changes else Request(name)],
        "difference": [Request(name, term)],
        "ratio": [Request(name, term, "ratio")],
        "by": [
            Request(name, term, by=True),
            replace(treated_mean, by=True) if z_changes else Request(name, by=True),
        ],
        "at": [
            Request(name, term, at={held: 0.5}),
            Request(name, at={"z": 0, "x": 0.5}),
            Request(name, at={"z": 0}),
        ],
        "on": [Request(name, "z", on="treated"), Request(name, "z", on="control")],
    }[name]
    request = choices[rng.integers(len(choices))]
    request = replace(request, at=request.at | KINDS[design.kind].at)
    if KINDS[design.kind].medians:
        return replace(request, quantity="quantile")
    if design.family not in SURVIVAL:
        return request
    quantity = str(rng.choice(["survival", "survival", "rmst"]))
    return replace(request, quantity=quantity, time=float(rng.choice([0.5, 1.0, 1.5])))


def draw_design(kind: str, number: int, n_rows: int | None = None) -> Design:
    """Even numbers are for development, and odd ones are held out.

    Within each half, a kind of study takes its families in turn, in a random order.
    """
    study, rng = KINDS[kind], stream(kind, number, 1)
    turn, half = divmod(number, 2)
    family = str(stream(kind, half, 2).permutation(study.families)[turn % len(study.families)])
    scale, intercept = FAMILIES[family].scale, FAMILIES[family].intercept

    most_rows = MOST_FRAILTY_ROWS if family in SURVIVAL and "|" in study.terms else study.most_rows
    drawn_rows = round(study.least_rows * (most_rows / study.least_rows) ** rng.beta(1, 2))
    n_rows = n_rows or drawn_rows
    n_groups, group_sd = n_rows, 0.0
    if study.least_group_size:
        n_groups = round(log_uniform(rng, 6, min(200, n_rows // study.least_group_size)))
        group_sd = scale * rng.uniform(0.3, 1.0)
    if study.rare:
        intercept = rare_intercept(family, n_rows, rng)

    sizes = rng.uniform([0.3, 0.2, 0.2, 0.0, 0.0], [0.7, 0.6, 0.6, 0.5, 0.6])
    design = Design(
        kind=kind,
        number=number,
        family=family,
        n_rows=n_rows,
        n_groups=n_groups,
        n_noise=int(rng.choice([0, 0, 2, 8])),
        intercept=intercept,
        coefficients=tuple((scale * sizes * rng.choice([-1, 1], len(sizes))).tolist()),
        effect=scale * rng.uniform(-1, 1),
        interaction=scale * rng.uniform(-0.6, 0.6),
        confounding=0.0 if study.randomised else rng.uniform(0.3, 1.0),
        group_sd=group_sd,
        slope_sd=scale * rng.uniform(0.3, 0.8) if study.random_slopes else 0.0,
        serial_correlation=rng.uniform(0.4, 0.9),
        informative=rng.random() < 0.5,
        causal=rng.random() < study.causal_share,
    )
    names = rng.permutation(["mean", "difference", "ratio", "by", "at"])[:3].tolist()
    if design.causal:
        names[-1] = "on"
    return replace(design, requests=tuple(draw_request(name, design, rng) for name in names))


def small_design(kind: str, family: str | None = None) -> Design:
    """For tests: the first design for development of this kind and family, with 200 rows."""
    for turn in range(len(KINDS[kind].families)):
        design = draw_design(kind, 2 * turn, n_rows=200)
        if family in (None, design.family):
            return design
    raise ValueError(f"The kind {kind!r} has no family {family!r}.")


# Truths


def enlarged(design: Design, n_rows: int) -> Design:
    """The same study many times over, with groups of the same size."""
    copies = n_rows // design.n_rows
    return replace(design, n_rows=copies * design.n_rows, n_groups=copies * design.n_groups)


def true_value(design: Design, request: Request, population: pd.DataFrame) -> float:
    if request.by:
        population = population[population["s"] == SUBGROUP]
    if request.on != "all":
        population = population[population["z"] == int(request.on == "treated")]

    def average(**values: float) -> float:
        rows = population.assign(**request.at, **values)
        if request.quantity == "quantile":
            return float(observe_skewed(design, rows, np.random.default_rng(0))["y"].median())
        link = true_link(design, rows)
        if request.quantity == "mean":
            means = row_means(design.family, link, rows)
        else:
            function = row_survival if request.quantity == "survival" else row_rmst
            means = function(design.family, link, rows, request.time)
        return float(np.average(means, weights=rows.get("weight")))

    if request.term is None:
        return average()
    before, after = (average(**{request.term: value}) for value in CONTRASTS[request.term])
    return float(np.log(after / before)) if request.compare == "ratio" else after - before


def truths(design: Design) -> list[float]:
    """Each request's value in the population of rows and groups; for a ratio, its log."""
    rng = stream(design.kind, design.number, 3)
    population = KINDS[design.kind].rows(enlarged(design, POPULATION_ROWS), rng)
    return [true_value(design, request, population) for request in design.requests]


# Replicates


def noise_columns(design: Design) -> list[str]:
    return [f"noise{k}" for k in range(design.n_noise)]


def sample(design: Design, replicate: int) -> pd.DataFrame:
    """The data as a user would have them.

    A survey keeps a half to three quarters of `n_rows`. With start-stop rows, it counts people.
    """
    study, rng = KINDS[design.kind], stream(design.kind, design.number, 4, replicate)
    rows = study.rows(design, rng)
    rows = rows.assign(**{name: rng.normal(size=len(rows)) for name in noise_columns(design)})
    return study.observe(design, rows, rng).drop(columns=["shift", "slope"]).reset_index(drop=True)


def formula(design: Design) -> str:
    study = KINDS[design.kind]
    terms = ["x", "w", "s", *noise_columns(design)]
    if not design.causal:
        terms.append("z")
    if study.terms:
        terms.append(study.terms)
    return f"{study.response or FAMILIES[design.family].response} ~ {' + '.join(terms)}"


def fit(design: Design, replicate: int) -> softbart.SoftBARTResults:
    options = SHORT_FIT | FAMILIES[design.family].options | KINDS[design.kind].options()
    df = sample(design, replicate)
    if design.family == "binomial" and design.n_groups == design.n_rows:
        options["cluster"] = "g"  # rows were sampled, and not their trials one by one
    if design.causal:
        return softbart.causal(formula(design), df, treatment="z", seed=replicate, **options)
    return softbart.fit(formula(design), df, seed=replicate, **options)


def answer(res: softbart.SoftBARTResults, request: Request, **options: Any) -> list[float]:
    """The estimate and the ends of its interval; for a ratio, their logs."""
    options |= {
        "at": {name: [value] for name, value in request.at.items()} or None,
        "by": "s" if request.by else None,
        "on": request.on,
        "kind": request.quantity,
        "times": None if request.time is None else [request.time],
    }
    if request.term is None:
        frame = res.margins(**options).frame
    else:
        variables = "z" if request.term == "z" else {request.term: CONTRASTS[request.term]}
        frame = res.effects(variables, compare=request.compare, **options).frame
    if request.by:
        frame = frame[frame["s"] == SUBGROUP]
    if "level" in frame:
        frame = frame[frame["level"].astype(int) == len(CUTPOINTS)]
    (values,) = frame[["estimate", "lower", "upper"]].to_numpy(float)
    return (np.log(values) if request.compare == "ratio" else values).tolist()
