"""The ACF moments from cross-moments, so that the solver never touches a row.

Lagged productivity is φ₋₁ - x₋₁·θ, so each of its powers is a polynomial in θ whose coefficients
are weighted sums of products of data. Those sums are taken once for each draw.
"""

import math
from collections import Counter
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jaxmarkup.economics.polynomials import count_terms, monomials, terms
from jaxmarkup.gmm import equation
from jaxmarkup.gmm.cross_products import CrossProducts
from jaxmarkup.gmm.linalg import inverse, product
from jaxmarkup.gmm.product_sums import ProductSums
from jaxmarkup.gmm.system import Parameters, Weights, fields_of, weight_slopes
from jaxmarkup.models.parts.proxy.problem import ACFProblem, Context

# Beyond this many sums, a few passes over the rows are about as fast.
_MAX_SUMS = 20_000


class Tables(NamedTuple):
    """Sums for the columns [exogenous, instruments, regressors, φ], of which `gram` is purged."""

    gram: Float[Array, "moments purged"]
    on_exogenous: Float[Array, "exogenous purged"]
    exogenous_inverse: Float[Array, "exogenous exogenous"]
    # For each power of lagged productivity, the sums of the power below it times x₋₁ and φ₋₁, by
    # term of its expansion: times each column, for the powers from 1 to the degree,
    with_past: tuple[Float[Array, "columns lagged terms"], ...]
    # and alone, for those from 2 to twice the degree.
    past: tuple[Float[Array, "lagged terms"], ...]


class PastSums(NamedTuple):
    """Sums of the powers of lagged productivity times each of these, the middle two purged."""

    exogenous: Float[Array, "exogenous powers"]
    instruments: Float[Array, "moments powers"]
    productivity: Float[Array, " powers"]
    past: Float[Array, " higher"]  # the powers alone, from 2 to twice the degree


class _Law(NamedTuple):
    moments: Float[Array, " moments"]
    first_slope: Array  # were the law linear
    exogenous_coefficients: Float[Array, " exogenous"]


class _Layout(NamedTuple):
    products: tuple[tuple[int, ...], ...]
    # For each table, positions in the products' sums.
    gram: NDArray[np.uint32]
    with_past: tuple[NDArray[np.uint32], ...]
    past: tuple[NDArray[np.uint32], ...]


@cache
def _layout(n_fixed: int, n_parameters: int, degree: int) -> _Layout:
    """Variables are numbered: the fixed columns, the lagged regressors, φ, then φ₋₁."""
    planned, lagged_planned = n_fixed + n_parameters, n_fixed + n_parameters + 1
    position: dict[tuple[int, ...], int] = {}

    def place(*factors: int) -> int:
        return position.setdefault(tuple(sorted(factors)), len(position))

    def table(power: int, *times: int) -> list[list[int]]:
        expansion = [
            (*(n_fixed + index for index in term), *[lagged_planned] * (power - 1 - len(term)))
            for term in ((), *terms(n_parameters, power - 1))
        ]
        lagged = *range(n_fixed, planned), lagged_planned
        return [[place(*times, factor, *term) for term in expansion] for factor in lagged]

    columns = [*range(n_fixed), planned]
    # Only the exogenous terms and the instruments ever multiply another of these columns.
    gram = [[place(left, right) for right in columns] for left in columns[: n_fixed - n_parameters]]
    with_past = [[table(power, column) for column in columns] for power in range(1, degree + 1)]
    past = [table(power) for power in range(2, 2 * degree + 1)]
    tables = (tuple(np.array(places, np.uint32) for places in kind) for kind in (with_past, past))
    return _Layout(tuple(position), np.array(gram, np.uint32), *tables)


@cache
def _multinomials(n_parameters: int, power: int) -> NDArray[np.float64]:
    """The coefficients of (φ₋₁ - x₋₁·θ)^power, by monomial of θ."""

    def orderings(term: tuple[int, ...]) -> int:
        repeats = power - len(term), *Counter(term).values()
        return math.factorial(power) // math.prod(map(math.factorial, repeats))

    return np.array(
        [(-1.0) ** len(term) * orderings(term) for term in ((), *terms(n_parameters, power))]
    )


class ReducedACF(ACFProblem):
    first_stage_products: CrossProducts
    sums: ProductSums

    @property
    def _layout(self) -> _Layout:
        n_parameters = len(self.units.ols)
        return _layout(self.sums.fixed.shape[1] - n_parameters, n_parameters, self.markov_degree)

    def context(self, weights: Weights) -> Context:
        first = self._first_stage(weights)
        return self._context(first, self.sums(first.first_stage[:, None], weights[:, None])[:, 0])

    def contexts(self, weights: Array, active: Array) -> tuple[Context, Array]:
        first = jax.vmap(self._first_stage)(weights)
        sums = self.sums(first.first_stage.T, weights.T).T
        return jax.vmap(self._context)(first, sums), jnp.zeros(len(weights), int)

    def _first_stage(self, weights: Weights) -> Context:
        """A context with no second stage yet."""
        if self.first_stage_products.by_cluster is None:  # the products would copy the columns
            precision = self.first_precision(weights)
            return Context(weights, self.first_stage_with(precision, weights), precision, None)
        products = self.first_stage_products(weights)
        precision = inverse(products[:-1, :-1])
        return Context(weights, product(precision, products[:-1, -1]), precision, None)

    def planned_output(self, context: Context) -> Array:
        return self.data.first_stage @ context.first_stage

    def _context(self, first: Context, sums: Array) -> Context:
        gram, with_past, past = jax.tree.map(lambda where: sums[where], self._layout[1:])
        purged = equation.Tables.of(gram, self.data.exogenous.shape[1])
        tables = Tables(purged.gram, purged.on_exogenous, purged.exogenous_inverse, with_past, past)
        return first._replace(second_stage=tables)

    def past_sums(self, parameters: Parameters, context: Context) -> PastSums:
        tables: Tables = context.second_stage
        point, degree = jax.lax.stop_gradient(parameters), self.markov_degree
        polynomial = monomials(point, 2 * degree - 1, constant=True)

        def below(table: Array, power: int) -> Array:
            expansion = polynomial[: table.shape[-1]] * _multinomials(len(point), power - 1)
            return table @ expansion if power > 2 else (table * expansion).sum(-1)  # see `product`

        # Exact at `point`, as is the first derivative: the power below holds the slope.
        powers = np.arange(1.0, 2 * degree + 1)[:, None]
        loadings = jnp.pad(
            powers * (point - parameters) - point, ((0, 0), (0, 1)), constant_values=1
        )
        with_past = jnp.stack([below(table, at) for at, table in enumerate(tables.with_past, 1)], 1)
        past = jnp.stack([below(table, at) for at, table in enumerate(tables.past, 2)])
        exogenous, rest = jnp.split(
            (with_past * loadings[:degree]).sum(2), [len(tables.on_exogenous)]
        )
        purged = rest - product(tables.on_exogenous.T, exogenous)
        instruments, planned = jnp.split(purged, [self.data.instruments.shape[1]])
        productivity = product(planned.T, jnp.append(-parameters, 1.0))
        return PastSums(exogenous, instruments, productivity, (past * loadings[1:]).sum(1))

    def moments(self, parameters: Parameters, context: Context) -> Array:
        return self._law(parameters, context).moments

    def law_coefficients(self, parameters: Parameters, context: Context) -> tuple[Array, Array]:
        return self._law(parameters, context)[1:]

    def _law(self, parameters: Parameters, context: Context) -> _Law:
        tables: Tables = context.second_stage
        degree, n_moments = self.markov_degree, self.data.instruments.shape[1]
        sums = self.past_sums(parameters, context)
        past_on_exogenous = product(tables.exogenous_inverse, sums.exogenous)
        hankel = np.add.outer(*[np.arange(degree, dtype=np.uint32)] * 2)
        past_past = sums.past[hankel] - product(sums.exogenous.T, past_on_exogenous)

        productivity = jnp.append(-parameters, 1.0)  # its loadings on the regressors and φ
        # The correction moves nothing. It carries the derivative more cheaply than the inverse.
        precision = inverse(jax.lax.stop_gradient(past_past))
        slopes = product(precision, jax.lax.stop_gradient(sums.productivity))
        slopes += product(precision, sums.productivity - product(past_past, slopes))
        return _Law(
            moments=product(tables.gram[:, n_moments:], productivity)
            - product(sums.instruments, slopes),
            first_slope=sums.productivity[0] / past_past[0, 0],
            exogenous_coefficients=tables.on_exogenous[:, n_moments:] @ productivity
            - past_on_exogenous @ slopes,
        )

    def cluster_moments(self, parameters: Parameters, weights: Weights, context: Context) -> Array:
        # For a single parameter value the rows are quicker, to compile and to run.
        by_row = ACFProblem(**fields_of(self, ACFProblem))
        redone = partial(by_row.context_with, context.first_precision)
        return weight_slopes(lambda moved: by_row.moments(parameters, redone(moved)), weights)

    def instrument_gram(self, context: Context) -> Array:
        n_moments = self.data.instruments.shape[1]
        gram: Array = context.second_stage.gram[:, :n_moments]
        return gram

    @property
    def touches_rows(self) -> bool:
        return False


class ReducibleACF(ACFProblem):
    def reduced(self) -> ACFProblem:
        """The reduced problem where there is one: survival and absorption are no polynomials."""
        data, degree, n_parameters = self.data, self.markov_degree, len(self.units.ols)
        fixed = jnp.hstack(
            [data.exogenous, data.instruments, data.regressors, data.regressors[data.previous]]
        )

        n_sums = (
            count_terms(n_parameters + 1, 2 * degree)
            + fixed.shape[1] * count_terms(n_parameters + 1, degree)
            + count_terms(fixed.shape[1], 2)
        )
        if self.survival is not None or data.absorbed or n_sums > _MAX_SUMS:
            return self
        first_stage = CrossProducts(jnp.column_stack([data.first_stage, data.output]), data.cluster)
        sums = ProductSums(
            fixed,
            data.first_stage,
            jnp.column_stack([jnp.arange(len(fixed)), data.previous]).astype(jnp.uint32),
            data.cluster,
            data.usable,
            _layout(fixed.shape[1] - n_parameters, n_parameters, degree).products,
        )
        return ReducedACF(
            **fields_of(self, ACFProblem), first_stage_products=first_stage, sums=sums
        )
