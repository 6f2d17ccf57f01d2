import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from softbart.estimators import SoftBARTClassifier, SoftBARTRegressor
from tests.helpers import mixed

SMALL = {"n_trees": 10, "n_chains": 1, "n_burn": 200, "n_draws": 50, "thin": 1, "random_state": 0}
pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning", "ignore:.*See check")

EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": "weights are precisions, not repeat counts",
}


@parametrize_with_checks(
    [SoftBARTRegressor(**SMALL), SoftBARTClassifier(**SMALL)],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES,
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_frames_with_factors_work_in_a_grid_searched_pipeline():
    X = mixed()
    y = X.pop("y")
    pipeline = make_pipeline(FunctionTransformer(), SoftBARTRegressor(**SMALL))
    search = GridSearchCV(pipeline, {"softbartregressor__n_trees": [1, 20]}, cv=3).fit(X, y)
    assert search.best_params_ == {"softbartregressor__n_trees": 20}
    assert search.best_score_ > 0.85


def test_probability_columns_follow_classes():
    X = mixed().sort_values("y")
    labels = np.where(X.pop("y") < 2.5, "zebra", "ant")
    model = SoftBARTClassifier(**SMALL).fit(X, labels)
    assert (labels[0], model.classes_.tolist()) == ("zebra", ["ant", "zebra"])
    assert model.predict_proba(X[:1])[0, 1] > 0.8
    assert model.score(X, labels) > 0.85


def test_missing_value_that_training_lacked_counts_as_typical():
    X = mixed()
    model = SoftBARTRegressor(**SMALL).fit(X, X.pop("y"))
    typical = X[:2].assign(a=np.sort(X["a"])[60], g=X["g"].mode()[0])
    np.testing.assert_allclose(
        model.predict(X[:2].assign(a=np.nan, g=None)), model.predict(typical)
    )


def test_classifier_takes_any_number_of_classes():
    X = mixed()
    labels = X.pop("g")
    model = SoftBARTClassifier(**SMALL).fit(X, labels)
    assert model.predict_proba(X).shape == (120, 3)
    assert (model.predict(X) == "v")[labels == "v"].mean() > 0.6
