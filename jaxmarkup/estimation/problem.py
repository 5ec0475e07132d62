"""A model applied to one sample: its moments, its starting values and what it derives."""

from abc import abstractmethod

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxmarkup.batch.mapping import each
from jaxmarkup.estimation.score import Merits, Prior
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.system import MomentSystem, Parameters


class Problem(MomentSystem):
    """Pure JAX throughout, so that one compiled program serves groups, draws and replications."""

    def starts(self, count: int, context: PyTree) -> Float[Array, "starts searched"]:
        """A fixed spread, of which more extend fewer. The default suits a linear problem."""
        return jnp.zeros((1, 0))

    def likely_starts(self, count: int, context: PyTree) -> Float[Array, "starts searched"] | None:
        """More starts, where a real technology would lie."""
        return None

    def refined(self, starts: Array, context: PyTree) -> tuple[Array, Array]:
        """The points that the solver gets, and how many of the starts each stands for."""
        return starts, jnp.ones(len(starts), int)

    def start_from(self, values: Array, context: PyTree) -> Float[Array, " searched"]:
        """The start given by values of the model's `start_names`, in the user's units."""
        return values

    def merits(self, parameters: Parameters, context: PyTree, prior: Prior) -> Merits:
        """What tells a minimum from its rivals, besides J."""
        return Merits.of(self.estimates(parameters, context), self.log_bills, prior)

    @property
    def log_bills(self) -> dict[str, Array]:
        """The flexible inputs' mean log bills, where known, by their elasticities' names."""
        return {}

    def passing_shock(self, parameters: Parameters, context: PyTree) -> Array | None:
        """By row, an unreported residual that the model takes to pass within the period."""
        return None

    @property
    def instrumented(self) -> bool:
        """Least squares has no instruments that could be weak."""
        return True

    def on_bound(self, parameters: Parameters) -> Array:
        """Whether a bound holds the estimate back, so that normal theory fails."""
        return jnp.array(False)

    @abstractmethod
    def estimates(self, parameters: Parameters, context: PyTree) -> Named:
        """The coefficients and derived values, in the user's units."""

    @abstractmethod
    def observations(self, parameters: Parameters, stages: PyTree) -> Named:
        """What is reported for each row."""

    def stages(self, parameters: Parameters, context: PyTree) -> PyTree:
        """The arrays besides the parameters that `observations` needs, such as a first stage."""
        return ()

    def contexts(
        self, weights: Float[Array, "draws clusters"], active: Array
    ) -> tuple[PyTree, Array]:
        """The context of each bootstrap draw, and the status of the stages in it."""
        return each(self.context, weights, on_cpu=len(weights)), jnp.zeros(len(weights), int)

    @property
    def unit(self) -> Array | float:
        """What one unit of the residuals is, in logs."""
        return 1.0

    def checks(self) -> dict[str, Array]:
        """Facts about the sample for the model's `review`, such as which columns are collinear."""
        return {}

    def differentiable(self) -> "Problem":
        """The same problem, with no derivative in the weights cut off for a variance's sake."""
        return self

    def reduced(self) -> "Problem":
        """The same problem, with rows reduced to sufficient statistics once for each context."""
        return self

    @property
    def touches_rows(self) -> bool:
        """Whether the moments go over the rows, and not only over sums that the context holds."""
        return True
