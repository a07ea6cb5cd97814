"""NaN never becomes a plausible number."""

import numpy as np
import pytest

from emulator import gp

PROCESS = gp.GP(gp.Matern52(1.0), variance=1.0)
X = [0.0, 1.0]
Y = [1.0, 2.0]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_point_that_is_not_finite_gets_nan_and_spoils_no_other(bad):
    posterior = gp.condition(PROCESS, X, Y)
    moments = np.array(posterior.predict([0.5, bad]))
    np.testing.assert_allclose(moments[:, :1], posterior.predict([0.5]))
    assert np.isnan(moments[:, 1]).all()
    assert np.isnan(posterior.covariance([0.5, bad])).tolist() == [[False, True], [True, True]]


@pytest.mark.parametrize(
    "call",
    [
        lambda: PROCESS.kernel([np.nan]),
        lambda: PROCESS.sample([np.nan]),
        lambda: gp.condition(PROCESS, X, Y).sample([np.nan]),
        lambda: gp.condition(PROCESS, X, Y, relative_sd=[1, np.nan]),
        lambda: gp.condition(gp.GP(gp.Matern52(np.nan)), X, Y),
        lambda: gp.log_likelihood(gp.GP(PROCESS.kernel, nugget=np.nan), X, Y),
    ],
)
def test_nan_elsewhere_is_an_error(call):
    with pytest.raises(ValueError, match=r"finite|NaN|positive"):
        call()
