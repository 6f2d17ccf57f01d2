"""The warm-up that ends by itself, and the warning when the kept draws still drift."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest

import softbart
from softbart.datasets import friedman
from softbart.sampling import runner, settling
from softbart.sampling.settings import Schedule
from tests.helpers import quick

OPEN = Schedule(4, 800, 500, 4, 1).opened()


def n_burn(res):
    return res._posterior.record.schedule.n_burn


def test_easy_data_finish_sooner_than_quiet_data():
    easy, quiet = (
        [
            n_burn(quick("y ~ .", friedman(300, 6, sd, seed=k), n_burn=None, n_chains=4, seed=k))
            for k in range(4)
        ]
        for sd in (5, 0.01)
    )
    assert np.median(easy) <= 900 and min(quiet) >= 1600


@pytest.mark.parametrize("kind, slope", [(0, -0.3), (1, 0.3), (2, 0.3), (2, -0.3)])
def test_warm_up_goes_on_while_any_reading_drifts_and_stops_after_that(kind, slope):
    rng, sweeps = np.random.default_rng(0), 10 * np.arange(1, 201)
    for until, expected in ((0, 650), (5000, 2000)):
        readings = rng.normal(0, 0.02, (4, 200, 3))
        readings[..., kind] += slope * np.log(np.minimum(sweeps, until + 1))
        schedule, _ = settling.decided(OPEN, list(readings))
        assert (schedule.n_burn, schedule.is_open) == (expected, False)
    assert settling.decided(OPEN, [own[:70] for own in readings]) == (OPEN, 900)


def test_one_seed_gives_the_same_draws_on_any_cores_and_after_any_stop(tmp_path, monkeypatch):
    df, options = friedman(150, 5, 0.05, seed=1), {"n_burn": None, "n_chains": 5, "n_trees": 20}
    first = quick("y ~ .", df, n_jobs=1, **options)
    assert n_burn(first) > 900
    others = [quick("y ~ .", df, n_jobs=2, **options)]
    with joblib.parallel_config(backend="loky"):
        others.append(quick("y ~ .", df, n_jobs=2, **options))
    advance = runner.Chain.advance
    for at in (300, 655, 905, n_burn(first) + 20):

        def stopping(chain, n_sweeps, n_threads, at=at):
            advance(chain, min(n_sweeps, 13), n_threads)
            if chain.shared.sweep > at:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(softbart.FitInterrupted):
            patch.setattr(runner.Chain, "advance", stopping)
            quick("y ~ .", df, n_jobs=1, checkpoint=tmp_path / "state", **options)
    others.append(quick("y ~ .", df, checkpoint=tmp_path / "state", **options))
    longer = quick("y ~ .", df, n_draws=20, **options).extend
    with warnings.catch_warnings(action="ignore"):
        others.append(longer(30))
    assert all(np.array_equal(own.draws["sigma"], first.draws["sigma"]) for own in others)


def test_draws_that_drift_together_warn_and_the_remedy_cures_it():
    df, new = friedman(1200, 5, 0.2, seed=1), friedman(500, 5, 0, seed=2)
    with pytest.warns(softbart.ConvergenceWarning, match="had not settled") as caught:
        short = softbart.fit("y ~ .", df, n_burn=20, thin=1, n_draws=300, seed=1)
    assert not short.check().loc["warm-up", "ok"] and "had not settled" in str(short.summary())
    asked = int(str(caught[-1].message).rpartition("n_burn=")[2].rstrip("."))
    cured = quick("y ~ .", df, n_burn=asked, thin=1, n_draws=300, n_chains=4)
    assert cured.check().loc["warm-up", "ok"]
    assert (cured.predict(new) - new.y).std() < (short.predict(new) - new.y).std()
    assert abs(cured.params["sigma"] - 0.2) < abs(short.params["sigma"] - 0.2)


def test_wild_responses_cost_a_student_fit_little():
    new, ratios = friedman(500, 12, 0, seed=9), []
    for seed in range(3):
        clean = friedman(400, 12, seed=seed)
        wild = clean.assign(y=[999, -250, 9999, *clean.y[3:]])
        fits = (
            quick("y ~ .", df, family="student", n_burn=None, n_draws=200) for df in (wild, clean)
        )
        ratios.append(np.divide(*((res.predict(new) - new.y).std() for res in fits)))
    assert np.mean(ratios) < 1.3


def with_a_rare_group():
    rng, k = np.random.default_rng(0), np.arange(400)
    df = pd.DataFrame({"x": rng.random(400), "a": k % 10 + 10 * (k // 50), "b": k < 50})
    df = df.assign(c=k % 10 == 0, rare=df.a == 0)
    return df.assign(y=np.where(k == 399, 1e5, 2 * df.x + 100 * df.rare + rng.normal(size=400)))


@pytest.mark.parametrize("terms", ["x + rare", "x + b + c"])
def test_a_rare_group_is_not_taken_for_wild(terms):
    df = with_a_rare_group()
    res = quick(f"y ~ {terms}", df, family="student", n_burn=None, n_chains=4, n_trees=50)
    np.testing.assert_allclose(res.predict_draws(df[df.rare]).mean(axis=(1, 2)), 101, atol=3)
    assert res._posterior.family.scale < 110 and res.check().ok["excused rows"]


def test_a_rare_group_that_the_tails_excuse_is_found_and_a_linear_term_fits_it():
    df, options = with_a_rare_group(), {"family": "student", "n_burn": None}
    found = quick("y ~ x + (1 | a)", df, **options).check().loc["excused rows"]
    assert "5 rows" in found.finding and "index 0, 10, 20" in found.finding
    mended = quick("y ~ x + (1 | a)", df, linear="rare", **options)
    assert mended.check().ok["excused rows"]
    np.testing.assert_allclose(mended.predict(df[df.rare]), 101, atol=3)
