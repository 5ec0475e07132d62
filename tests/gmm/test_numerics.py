import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm

from jaxmarkup.gmm import cross_products, hypothesis
from jaxmarkup.gmm.linalg import inverse, orthonormalise, rank, whitener
from jaxmarkup.gmm.partitioned import Regression, regress_beside
from jaxmarkup.gmm.probit import Probit
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.statistics import weighted_median
from jaxmarkup.gmm.weighting import SOLVERS

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("ours", "plain"),
    [(inverse, jnp.linalg.inv), (whitener, lambda gram: jnp.linalg.inv(jnp.linalg.cholesky(gram)))],
)
@pytest.mark.parametrize("size", [6, 41])
def test_factorisations_and_their_derivatives(random, ours, plain, size):
    columns, change = random.normal(size=(2, 5 * size, size))
    gram, tangent = jnp.array([columns.T @ columns, change.T @ change])
    np.testing.assert_allclose(
        jax.jvp(ours, (gram,), (tangent,)), jax.jvp(plain, (gram,), (tangent,)), atol=1e-13
    )
    assert np.isnan(ours(gram * jnp.nan)).any()


@pytest.mark.parametrize("size", [20, 70])
def test_rounding_error_after_nearly_dependent_columns_is_no_new_column(random, size):
    kept = size // 2
    for _ in range(10):
        left, right = (np.linalg.qr(random.normal(size=(n, kept)))[0] for n in (200, kept))
        basis = left * np.geomspace(1, 1e-4, kept) @ right
        columns = np.hstack([basis, left @ random.normal(size=(kept, size - kept))])
        factor = whitener(columns.T @ columns)
        assert rank(factor) == kept
        white = columns @ factor.T
        np.testing.assert_allclose(white.T @ white, np.diag(np.arange(size) < kept), atol=1e-6)


def test_dependent_and_constant_columns_become_zero(random):
    x, y = random.normal(size=(2, 50))
    columns = np.column_stack([1e9 * x, np.full(50, 0.1), 3 * x + 1, 1e-9 * y])
    basis = orthonormalise(jnp.array(columns), jnp.arange(50) < 40)
    assert basis.independent.tolist() == [True, False, False, True]
    np.testing.assert_allclose(
        basis.columns.T @ basis.columns / 40, np.diag([1, 0, 0, 1]), atol=1e-12
    )


def test_a_long_gram_matrix_is_summed_by_blocks(random):
    columns, weights = random.normal(size=(2**16, 3)), random.uniform(size=2**16)
    assert "scan" in str(jax.make_jaxpr(weighted_gram)(columns, weights))
    np.testing.assert_allclose(weighted_gram(columns, weights), columns.T * weights @ columns)
    slopes = jax.grad(lambda moved: weighted_gram(columns, moved)[0, 1])(weights)
    np.testing.assert_allclose(slopes, columns[:, 0] * columns[:, 1])


def test_a_partitioned_regression_and_two_derivatives_equal_plain_least_squares(random):
    start, change = random.uniform(0.5, 1.5, (2, 80, 6))

    def columns(step):
        moved = start + step * change
        return Regression(moved[:, 0], moved[:, 1:3], moved[:, 3:5], moved[:, 5])

    def quick(step):
        regression = columns(step)
        precision = inverse(weighted_gram(regression.exogenous, regression.weights))
        return jnp.hstack(regress_beside(regression, precision))

    def plain(step):
        target, terms, exogenous, weights = columns(step)
        design = jnp.hstack([terms, exogenous])
        return jnp.linalg.solve(design.T * weights @ design, design.T * weights @ target)

    def derivatives(function):
        return function(0.0), jax.jacfwd(function)(0.0), jax.hessian(function)(0.0)

    found, expected = jax.jit(lambda: (derivatives(quick), derivatives(plain)))()
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_weighted_median_is_the_median_of_the_resample(random):
    values = np.round(random.standard_cauchy((200, 30)), 1)
    weights = random.poisson(1, (200, 30))
    expected = [np.median(np.repeat(*pair)) for pair in zip(values, weights, strict=True)]
    np.testing.assert_array_equal(jax.vmap(weighted_median)(values, weights * 1.0), expected)
    assert np.isnan(weighted_median(values[0], np.zeros(30)))


def test_the_medians_influence_gives_its_textbook_standard_error(random):
    influence = jax.grad(weighted_median, 1)(random.normal(size=40_000), jnp.ones(40_000))
    assert np.linalg.norm(influence) == pytest.approx(np.sqrt(np.pi / 2 / 40_000), rel=0.05)


def test_probit_matches_statsmodels_with_its_sandwich(random):
    design = np.column_stack([np.ones(800), random.normal(size=(800, 2))])
    outcome = (design @ [1, 0.5, -0.5] + random.normal(size=800) > 0) * 1.0
    expected = sm.Probit(outcome, design).fit(disp=0, cov_type="HC0", tol=1e-12)
    ones = jnp.ones(800)
    found = Probit.of(design, outcome, ones)
    on_index = jax.jacrev(lambda weights: found.fitted(design, outcome, weights))(ones)
    influence = np.linalg.lstsq(design, on_index)[0]
    np.testing.assert_allclose(found.coefficients, expected.params, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(influence, axis=1), expected.bse, rtol=1e-7)
    assert not Probit.of(design, (design[:, 1] > 0) * 1.0, ones).converged


def test_a_probits_moving_columns_give_its_derivative_in_the_design(random):
    design = np.column_stack([np.ones(800), random.normal(size=(800, 2))])
    outcome, ones = (design @ [1, 0.5, -0.5] + random.normal(size=800) > 0) * 1.0, np.ones(800)
    change, loadings = random.normal(size=(800, 1)), np.array([[0.0, 1.0, 2.0]])

    def refitted(step):
        moved = design + step * change @ loadings
        return moved @ sm.Probit(outcome, moved).fit(disp=0, tol=1e-12).params

    def index(step):
        found = Probit.of(design, outcome, ones)
        return found.fitted(design, outcome, ones, (step * change, loadings))

    expected = (refitted(1e-5) - refitted(-1e-5)) / 2e-5
    np.testing.assert_allclose(jax.jacfwd(index)(0.0), expected, atol=1e-6)


def test_cross_products_by_cluster_equal_those_by_row(random, monkeypatch):
    columns, cluster, weights = (
        random.normal(size=(60, 4)),
        np.arange(60) // 6,
        random.uniform(size=10),
    )
    stored = cross_products.CrossProducts(jnp.array(columns), cluster).stored(10)
    monkeypatch.setattr(cross_products, "MAX_STORED", 0)
    by_row = cross_products.CrossProducts(jnp.array(columns), cluster).stored(10)
    assert stored.by_cluster is not None and by_row.by_cluster is None
    np.testing.assert_allclose(stored(weights), by_row(weights))


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
def test_solvers_find_roots_and_minima_that_are_no_roots(solver):
    def residual(point, shift):
        return jnp.array([point[0] ** 2 + shift, 10 * (point[1] - point[0] ** 2)]), point[:1] + 1

    shifts, active = jnp.array([-4.0, 1.0, -9.0, jnp.nan]), jnp.array([True, True, False, True])
    solution = solver(residual, jnp.full((4, 2), 1.5), jnp.zeros((4, 1)), shifts, active, 2)
    np.testing.assert_allclose(solution.point[:3], [[2, 4], [0, 0], [1.5, 1.5]], atol=1e-5)
    np.testing.assert_allclose(solution.details[:3, 0], [3, 1, 0], atol=1e-5)
    assert solution.converged.tolist() == [True, True, False, False]


def test_wald_counts_repeated_restrictions_once():
    test = hypothesis.wald(np.array([2.0, 4.0]), np.array([[1.0, 2.0], [2.0, 4.0]]))
    assert test == pytest.approx((4.0, 1, 0.0455), abs=1e-4)
