import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmarkup.gmm import tempering
from jaxmarkup.gmm.convergence import HIGHEST_R_HAT, r_hat
from jaxmarkup.gmm.quasi_likelihood import log_quasi_likelihood
from jaxmarkup.gmm.tabulation import probes, tabulated

RANDOM = np.random.default_rng


def test_it_weighs_two_far_modes_of_different_widths(x64):
    def densities(points):
        narrow = -(((points - 3) / 0.1) ** 2).sum(1) / 2 + np.log(0.3 / 0.1**2)
        wide = -(((points + 3) / 0.5) ** 2).sum(1) / 2 + np.log(0.7 / 0.5**2)
        return -((points / 4) ** 2).sum(1) / 2, jnp.logaddexp(narrow, wide)

    start = 4 * RANDOM(0).normal(size=(4, 2000, 2))
    found = jax.jit(lambda: tempering.temper(densities, start, jax.random.key(0)))()
    points = np.asarray(found.points)
    high = points[..., 0] > 0
    assert tempering.settled(found) and r_hat(points).max() < HIGHEST_R_HAT
    assert high.mean() == pytest.approx(0.3, abs=0.04)
    assert [points[high].std(), points[~high].std()] == pytest.approx([0.1, 0.5], rel=0.06)


@pytest.mark.parametrize("count", [3, 15])
def test_the_quasi_likelihood_is_a_normal_density(count, x64):
    moments, root = RANDOM(0).normal(size=count), RANDOM(1).normal(size=(count, 40))
    variance = root @ root.T
    expected = -(moments @ np.linalg.solve(variance, moments) + np.linalg.slogdet(variance)[1]) / 2
    pair = np.column_stack([moments, moments]), np.stack([variance, -variance], -1)
    assert jax.jit(log_quasi_likelihood)(*pair).tolist() == pytest.approx([expected, -np.inf])


def test_r_hat_sees_runs_that_differ_in_place_or_in_spread():
    draws = RANDOM(0).normal(size=(4, 500, 3))
    draws[0, :, 1] += 1
    draws[0, :, 2] *= 3
    assert (r_hat(draws) > HIGHEST_R_HAT).tolist() == [False, True, True]


def test_only_bilinear_moments_are_tabulated():
    data, points = RANDOM(0).normal(size=(6, 50, 2)), probes(np.array([0.5, 1.0, 2.0]), 2, 100)

    def table(power):
        def at(point):
            terms = np.outer([1, point[0] ** power], [1, *point[1:]]).ravel()
            return np.tensordot(terms, data, 1)

        values = np.array([at(point) for point in points])
        return tabulated(points, 2, values.sum(1), values), at(np.array([-3.0, 7.0, 0.1]))

    found, expected = table(1)
    moments, short = found.condensed().at(np.array([-3.0, 7.0, 0.1]), np)
    assert len(short) == 12 and table(2)[0] is None
    np.testing.assert_allclose(moments, expected.sum(0))
    np.testing.assert_allclose(short.T @ short, expected.T @ expected)
