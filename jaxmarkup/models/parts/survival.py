"""The probit probability that a firm is still active in the next period."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.gmm.probit import Probit, normal_cdf
from jaxmarkup.results.contract.estimator import Checks, Unidentified

# Exits are rare, and a richer index soon predicts them perfectly.
_DEGREE = 2


class Survival(eqx.Module):
    design: Float[Array, "rows terms"]
    exits: Bool[Array, " rows"]
    at_risk: Bool[Array, " rows"]
    start: Float[Array, " terms"]  # the sample's coefficients, from which each draw starts
    converged: Bool[Array, ""]

    def __init__(self, regressors: Array, exits: Array, at_risk: Array) -> None:
        self.design = jnp.column_stack([at_risk, orthonormalise(regressors, at_risk).columns])
        self.exits, self.at_risk = exits, at_risk
        found, _, self.converged = Probit.of(self.design, 1.0 - exits, at_risk / at_risk.sum())
        self.start = jnp.where(self.converged, found, 0.0)

    @classmethod
    def of(
        cls,
        variables: Float[Array, "rows n"],
        exit: str | None,
        sample: Sample,
        shifters: Float[Array, "rows shifters"],
    ) -> "Survival":
        """With no `exit` column, a firm that leaves the panel early has exited.

        Survival depends on productivity, so the index needs the `shifters` that help to reveal it.
        """
        exits = sample.last_of_firm if exit is None else sample.values[exit] == 1
        at_risk = sample.present & sample.before_end
        index = jnp.hstack([monomials(variables, _DEGREE), shifters])
        return cls(index, exits & at_risk, at_risk)

    def data(self, row_weights: Float[Array, " rows"]) -> tuple[Array, Array]:
        """The probit's outcome and weights."""
        return 1.0 - self.exits, row_weights * self.at_risk / self.at_risk.sum()

    def probability(self, row_weights: Float[Array, " rows"]) -> Float[Array, " rows"]:
        data = self.design, *self.data(row_weights)
        return normal_cdf(Probit.of(*data, self.start).fitted(*data))

    def checks(self, sample: Sample) -> dict[str, Array]:
        return {
            "exits": self.exits.sum(),
            "false_exits": (self.exits & ~sample.last_of_firm).sum(),
            "probit_converged": self.converged,
        }


def review_exit(checks: Checks) -> list[str]:
    if checks["exits"] == 0:
        raise Unidentified(
            "No firm exits before the panel's last period, so survival cannot be modelled. "
            "Leave out the exit correction."
        )
    notes = []
    if not checks["probit_converged"]:
        notes.append(
            f"The survival probit did not converge: it predicts some of the {checks['exits']} "
            "exits perfectly. The exit correction is unreliable."
        )
    if checks["false_exits"]:
        notes.append(
            f"{checks['false_exits']:,} rows are marked as exits although the firm appears again. "
            "The column should be 1 only in the last period before an exit."
        )
    return notes
