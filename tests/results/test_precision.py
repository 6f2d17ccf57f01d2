import warnings

import numpy as np
import pytest

import softbart
from softbart import running as run_to_goal
from softbart.checks import precision
from softbart.datasets import friedman
from softbart.posterior import monte_carlo
from softbart.sampling.runner import Stopped
from tests.helpers import MODELS, fit_model, fresh_model, quick

DF = friedman(150, 5, 0.1, seed=1)
BRIEF = {"n_chains": 4, "n_burn": 300, "n_draws": 100, "thin": 1, "seed": 1}
quietly = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


@pytest.mark.parametrize("n_chains", [2, 4, 16])
def test_error_is_honest_when_each_chain_sits_in_its_own_mode(n_chains):
    rng = np.random.default_rng(0)
    draws = 0.3 * rng.normal(size=(n_chains, 1, 4000)) + rng.normal(size=(n_chains, 100, 4000))
    truth = draws.mean(axis=(0, 1)).std() / draws.std(axis=(0, 1)).mean()
    assert np.median(monte_carlo.errors(draws)) == pytest.approx(truth, rel=0.07)


def test_precision_is_the_spread_over_seeds():
    fits = [quick("y ~ .", DF, **BRIEF | {"seed": seed}) for seed in range(12)]
    means, sd = np.array([res.fittedvalues for res in fits]), fits[0].get_prediction().se_mean
    spread = np.median(means.std(axis=0, ddof=1) / sd)
    assert np.mean([res.precision for res in fits]) == pytest.approx(spread, rel=0.3)


def test_following_the_warning_ends_it():
    # Quiet data and short chains, so that the error is well past the limit on any kind of CPU.
    df, brief = friedman(150, 5, 0.01, seed=1), BRIEF | {"n_draws": 40}
    with pytest.warns(softbart.ConvergenceWarning, match="refine"):
        res = softbart.fit("y ~ .", df, **brief)
    assert not res.check().loc["chains", "ok"]
    with warnings.catch_warnings(action="error"):
        refined = res.refine(max_chains=200)
        at_once = softbart.fit("y ~ .", df, precision=0.1, max_chains=200, n_jobs=1, **brief)
    assert refined.precision <= 0.1 < 0.2 < res.precision
    assert refined.check().loc["chains", "ok"]
    assert f"{refined.precision:.2f} s.d." in str(refined.summary())
    assert "chains that disagree" in str(refined.summary())
    np.testing.assert_equal(refined.draws, at_once.draws)
    np.testing.assert_equal(refined.refine().draws, refined.draws)


def test_goal_that_the_chains_do_not_reach_is_reported():
    with pytest.warns(softbart.ConvergenceWarning, match=r"with 6 chains.*max_chains=\d+"):
        assert (
            len(softbart.fit("y ~ .", DF, precision=0.01, max_chains=6, **BRIEF).draws["sigma"])
            == 6
        )


def test_unconverged_coefficient_is_named_but_sigma_is_not():
    facts = {"precision": 0.05, "worst": "z", "worst_error": 0.4}
    assert "coefficient 'z'" in precision.complaint(facts)
    assert precision.Goal().chains_for(4, facts) == 20
    assert fit_model("linear")._fitted.fact("precision") > 0
    assert fit_model("gaussian")._fitted.facts("precision")["worst"] == ""


@quietly
@pytest.mark.parametrize("name", MODELS)
def test_refined_fit_is_a_plain_fit_of_more_chains_with_fewer_draws(name, monkeypatch):
    monkeypatch.setattr(run_to_goal, "MAX_REFINED_DRAWS", 160)
    fresh_model(name).refine(0.001, 6).save("model")
    plain = fit_model(name, n_chains=6, n_draws=28, thin=4)
    np.testing.assert_equal(softbart.load("model").extend(3).draws, plain.draws)


@quietly
def test_interrupted_refining_keeps_the_finished_chains_and_resumes(monkeypatch):
    real = run_to_goal.run_chains

    def stop_in_the_second_round(problem, schedule, starts, **options):
        if not starts:
            return real(problem, schedule, starts, **options)
        raise Stopped([*starts])

    options = BRIEF | {"precision": 0.1, "max_chains": 8}
    with monkeypatch.context() as patch, pytest.raises(softbart.FitInterrupted) as stopped:
        patch.setattr(run_to_goal, "run_chains", stop_in_the_second_round)
        softbart.fit("y ~ .", DF, checkpoint="state", **options)
    assert stopped.value.results.draws["sigma"].shape == (4, 100)
    resumed = softbart.fit("y ~ .", DF, checkpoint="state", **options)
    np.testing.assert_equal(resumed.draws, softbart.fit("y ~ .", DF, **options).draws)


@pytest.mark.parametrize("options", [{"precision": 0}, {"precision": "a"}, {"max_chains": 0}])
def test_impossible_goal_is_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        fit_model("gaussian").refine(**options)


def test_an_ensembles_members_may_differ():
    rng = np.random.default_rng(0)
    kinds = np.repeat([0, 1], [6, 2])
    draws = 3 * kinds[:, None, None] + rng.normal(size=(8, 100, 4000))
    truth = draws.mean(axis=(0, 1)).std() / draws.std(axis=(0, 1)).mean()
    assert np.median(monte_carlo.errors(draws, kinds)) == pytest.approx(truth, rel=0.07)


def test_effects_and_predictions_state_their_own_error_and_warn_by_it():
    fits = [quick("y ~ .", DF, **BRIEF | {"seed": seed}) for seed in range(12)]
    new = friedman(200, 5, seed=2)
    predictions = [res.get_prediction(new) for res in fits]
    spread = np.std([p.predicted_mean for p in predictions], 0, ddof=1) / predictions[0].se_mean
    assert np.median([p.precision for p in predictions]) == pytest.approx(np.median(spread), 0.3)
    with pytest.warns(softbart.ConvergenceWarning, match=r"these predictions.*n_chains=\d+"):
        predictions[0].summary_frame()
    with pytest.warns(softbart.ConvergenceWarning, match="these estimates"):
        assert "Monte Carlo error is at most" in " ".join(str(fits[0].effects()).split())
    with warnings.catch_warnings(action="error"):
        many = fits[0].refine(0.1)
        many.get_prediction(new).summary_frame()
        many.effects()
