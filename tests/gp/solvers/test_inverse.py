import numpy as np
import pytest

from emulator.gp.solvers import inverse


@pytest.mark.parametrize("order", [1, 2, 7, 17, 90, 91, 205, inverse.MAX_SPLIT_ORDER + 1])
def test_inverse_equals_numpys_whatever_lies_above_the_diagonal(order):
    A = np.random.default_rng(order).normal(size=(order, 2 * order))
    C = A @ A.T
    L = np.asfortranarray(np.linalg.cholesky(C) + np.triu(np.full_like(C, np.nan), 1))
    found = inverse.invert_from_cholesky(L)
    np.testing.assert_allclose(np.tril(found), np.tril(np.linalg.inv(C)), atol=1e-10)
