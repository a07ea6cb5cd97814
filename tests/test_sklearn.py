import numpy as np
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from emulator.sklearn import EmulatorRegressor


@parametrize_with_checks([EmulatorRegressor()])
def test_passes_scikit_learns_own_checks(estimator, check):
    assert check(estimator) is None


def test_works_in_a_pipeline(rng):
    X = rng.random((40, 2))
    y, pipeline = (
        np.sin(4 * X[:, 0]) + X[:, 1],
        make_pipeline(StandardScaler(), EmulatorRegressor()),
    )
    assert cross_val_score(pipeline, X, y, cv=3).min() > 0.999
    mean, sd = pipeline.fit(X, y).predict(X[:5], return_std=True)
    assert mean.shape == sd.shape == (5,)
