"""The prior that learns its trees' kind, and the lengths that a run chooses."""

import numpy as np
import pandas as pd
import pytest

import softbart
from softbart import Prior
from softbart.datasets import friedman
from softbart.sampling.settings import Schedule
from tests.helpers import mixed, quick


def hard_share(res):
    """Of the variance that the two kinds of trees have learned, in each chain."""
    variances = np.array([t.state["main.sigma_mu"] for t in res._posterior.record.traces]) ** 2
    return variances[:, 1] / variances.sum(axis=1)


def test_hard_trees_carry_steps_and_leave_a_smooth_truth_alone():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.random((1000, 2)), columns=["a", "b"])
    truths = np.sin(4 * df["a"]) * df["b"], (df["a"] * 12 // 1) % 2 + (df["b"] * 12 // 1) % 2
    smooth, rough = (
        quick(
            "y ~ .", df.assign(y=f + rng.normal(0, 0.05, 1000)), prior=Prior.adaptive(), n_burn=800
        )
        for f in truths
    )
    assert hard_share(smooth).max() < 0.01 < hard_share(rough).min()


def test_added_trees_are_hard_and_counted():
    prior = Prior.adaptive(hard_ratio=0.3)
    forest = softbart.Forest(np.random.default_rng(0).random((30, 2)), 10, prior, seed=1)
    forest.step(np.zeros(30), 1.0)
    assert (forest.bandwidths > 0).tolist() == [True] * 10 + [False] * 3
    res = quick("y ~ .", mixed(), n_trees=10, prior=prior)
    bandwidths = res._posterior.forests("main")[0].trees.bandwidths.reshape(2, 50, 13)
    np.testing.assert_allclose(res.draws["bandwidth"], bandwidths[..., :10].mean(axis=2))
    assert res.n_trees == 10
    assert "Soft and hard trees" in str(res.summary())


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"beta": 0.5}, "beta must start between 1 and 3"),
        ({"sigma_mu": 0.3}, "its own sigma_mu"),
        ({"gate": "hard", "learn_mean_bandwidth": False}, "Raise n_trees"),
        ({"hard_ratio": -1}, "hard_ratio"),
        ({"hard_ratio": 100}, "Lower n_trees"),
    ],
)
def test_impossible_prior_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        quick("y ~ .", mixed(), n_trees=200, prior=Prior.adaptive(**fields))


@pytest.mark.parametrize(
    ("fields", "is_tried"),
    [({}, True), ({"gate": "hard"}, False), ({"sigma_mu": 0.3}, False), ({"beta": 0.5}, True)],
)
@pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")
def test_search_tries_it_where_the_given_prior_allows(fields, is_tried):
    short = {"folds": 2, "n_burn": 10, "n_draws": 10, "n_chains": 1, "seed": 1}
    table = softbart.tune("y ~ .", mixed(), prior=Prior(**fields), **short).table
    assert (1 in set(table.get("hard_ratio", []))) == is_tried


def test_lengths_suit_the_data_unless_they_are_given():
    def lengths(df, **given):
        options = {"n_burn": None, "thin": None, "n_draws": 2, "n_trees": 1} | given
        schedule = quick("y ~ .", df, **options)._posterior.record.schedule
        return schedule.n_burn, schedule.thin

    assert lengths(mixed()) in [(stop, 4) for stop in (650, 900, 1200, 1600, 2000)]
    assert lengths(friedman(30, 300, seed=1))[0] >= 2600
    assert lengths(friedman(20_000, 5, seed=1), n_burn=3) == (3, 3)
    assert lengths(mixed(), n_burn=0, thin=9) == (0, 9)
    assert Schedule.lengths(None, None, 10**6, 20) == (800, 2)
