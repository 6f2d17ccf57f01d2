"""Short fits and Monte Carlo checks."""

import functools
import warnings

import numpy as np
import pandas as pd

import softbart

SHORT = {"n_chains": 2, "n_burn": 200, "n_draws": 50, "thin": 2, "seed": 1}
LONG = {"n_chains": 4, "n_burn": 1000, "n_draws": 250, "thin": 4}

# Some 500 statistics are checked. If all are right, one passes this in 1 of 300 sets of seeds.
Z_LIMIT = 4.5


def quick(formula, data, **options):
    """A fit too short to converge, and quiet about that and about what `check` finds."""
    with warnings.catch_warnings(action="ignore", category=softbart.ConvergenceWarning):
        warnings.filterwarnings("ignore", ".*See check")
        fit = softbart.causal if "treatment" in options else softbart.fit
        return fit(formula, data, **SHORT | options)


def mixed(n=120, seed=0):
    """Numbers, a factor and a treatment, with a response that depends on them."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"a": rng.random(n), "b": rng.lognormal(size=n), "z": rng.integers(0, 2, n)})
    df["g"] = rng.choice(["u", "v", "w"], n)
    df["y"] = 3 * df["a"] + np.log(df["b"]) + 2 * (df["g"] == "v") + df["z"] + rng.normal(0, 0.3, n)
    return df


# A late digit of `a` censors a fifth of the rows, whatever their risk. If all rows of low risk were
# censored, their medians would be thousands, and single precision would blur their differences.
LIFETIME = "Surv(exp(y / 3), round(1000 * a) %% 5 > 0)"

# A model that is listed here goes through the joint-distribution test, saving, extending,
# checkpoints, the cluster, summaries and figures.
MODELS = {
    "gaussian": ("y ~ .", {}),
    "hard": ("y ~ .", {"prior": softbart.Prior.bart()}),
    "adaptive": ("y ~ .", {"prior": softbart.Prior.adaptive(), "linear": "z"}),
    "weighted": ("y ~ a + g + z + offset(log(b))", {"weights": "b"}),
    "probit": ("I(y > 2.5) ~ .", {}),
    "linear": ("y ~ .", {"linear": "z + g"}),
    "varying": ("y ~ .", {"varying": "z"}),
    "everything": ("I(y > 2.5) ~ .", {"varying": "z", "linear": "g"}),
    "student": ("y ~ .", {"family": "student"}),
    "scale": ("y ~ a + g + z", {"scale": "a + b"}),
    "robust with everything": (
        "y ~ a + offset(log(b))",
        {"family": "student", "scale": ".", "weights": "b", "linear": "g", "varying": "z"},
    ),
    "logit": ("I(y > 2.5) ~ .", {"family": "logit"}),
    "binomial": ("cbind(round(abs(y)), z + 1) ~ a + g + offset(log(b) / 2)", {"linear": "z"}),
    "ordinal": ("round(y / 2) ~ .", {"family": "ordinal", "linear": "z"}),
    "multinomial": (
        "round(abs(y) / 3) ~ a + g + offset(log(b))",
        {"family": "multinomial", "linear": "z"},
    ),
    "poisson": ("round(abs(y)) ~ a + g + offset(log(b))", {"family": "poisson", "varying": "z"}),
    "negbin": ("round(y^2) ~ .", {"family": "negbin"}),
    "gamma": ("exp(y / 3) ~ .", {"family": "gamma", "linear": "z"}),
    "aft": ("Surv(pmin(exp(y), 40), exp(y) < 40) ~ .", {"scale": "a"}),
    "interval": (
        "Surv(floor(exp(y / 3)), ifelse(y > 5, NA, floor(exp(y / 3)) + 1), type='interval2') ~ .",
        {"linear": "z"},
    ),
    "tobit": (
        "Surv(pmax(y, 1), y > 1, type='left') ~ a + g + z",
        {"family": "gaussian", "weights": "b", "scale": "a"},
    ),
    "cox": (f"{LIFETIME} ~ a + b + g", {"family": "cox", "linear": "z"}),
    "hazard": (f"{LIFETIME} ~ a + b + g + z", {"family": "hazard"}),
    "random intercept": ("y ~ a + z + (1 | g)", {"scale": "a"}),
    "random slopes": ("round(abs(y)) ~ a + (b | g) + (1 | z)", {"family": "negbin"}),
    "causal": ("y ~ a + g", {"treatment": "z"}),
    "gamma hurdle": (
        "I(exp(y / 3) * (y > 1)) ~ a + g",
        {"family": "gamma", "zeros": "a + b + z", "linear": "z"},
    ),
    "poisson hurdle": (
        "round(pmax(y, 0)) ~ a + g + offset(log(b))",
        {"family": "poisson", "zeros": "1", "linear": "z"},
    ),
    "negbin hurdle": ("round(pmax(y, 0)^2) ~ .", {"family": "negbin", "zeros": "."}),
    "beta": ("plogis(y / 2 - 1) ~ .", {"family": "beta"}),
    "ordered beta": (
        "pmin(pmax(y / 5, 0), 1) ~ a + g + offset(log(b) / 2)",
        {"family": "beta", "linear": "z"},
    ),
    "three arms": ("I(y > 2.5) ~ a + z", {"treatment": "g", "control": "u"}),
    "smooth": ("y ~ .", {"prior": softbart.Prior(smooth=True), "linear": "z", "weights": "b"}),
    "smooth counts": (
        "round(abs(y)) ~ .",
        {"prior": softbart.Prior(smooth=True), "family": "poisson"},
    ),
    "monotone": ("y ~ increasing(a) + b + g + decreasing(z)", {"scale": "."}),
    "monotone logit": (
        "I(y > 2.5) ~ a + g + increasing(log(b))",
        {"family": "logit", "linear": "z"},
    ),
    "glm": ("round(abs(y)) ~ 1", {"family": "poisson", "linear": "a + b + z + g"}),
}


def fit_model(name, **options):
    """Without options, one fit is shared by all tests of a process, so it must not be changed."""
    return fresh_model(name, **options) if options else _shared_model(name)


def fresh_model(name, **options):
    """For a test of the fitting itself: under a patch, on a cluster, or for its warnings."""
    formula, own = MODELS[name]
    return quick(formula, mixed(), **own | options)


_shared_model = functools.cache(fresh_model)


def assert_mean(values, expected, name="", batches=None):
    """The mean is within Z_LIMIT standard errors. A chain's values are batched first."""
    values = np.asarray(values, float)
    if batches:
        values = values[: len(values) // batches * batches].reshape(batches, -1).mean(axis=1)
    error = values.std(ddof=1) / np.sqrt(len(values))
    assert abs(values.mean() - expected) <= Z_LIMIT * error + 1e-12, (
        f"{name}: {values.mean():.5f}, not {expected:.5f}, with a standard error of {error:.5f}"
    )


def trials_of(name):
    """By how much each row of `mixed` counts in the model's averages."""
    df = mixed()
    return (df["y"].abs().round() + df["z"] + 1).to_numpy() if name == "binomial" else np.ones(120)
