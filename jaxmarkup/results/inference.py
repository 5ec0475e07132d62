"""What follows from the joint distribution of any result's estimates."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import pandas as pd

from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.group import Label
from jaxmarkup.results.contract.joint import Function, Joint
from jaxmarkup.results.tables import require_level, spanning, stack, term_table


class Inference(ABC):
    @abstractmethod
    def _joints(self) -> dict[Label, Joint]:
        """By group. The label is None if there are no groups."""

    def vcov(self) -> pd.DataFrame:
        """The covariance of one group's estimates, derived values included; of the draws if any."""
        joint, *others = self._joints().values()
        if others:
            raise several_groups("vcov")
        names = list(joint.estimates)
        return pd.DataFrame(joint.covariance, index=names, columns=names, copy=True)

    def delta(self, function: Function, level: float = 0.95) -> pd.DataFrame:
        """Any JAX function of the estimates, with its standard error and interval.

        `function` takes a dict of the estimates by name, and returns a number or an array. With
        draws it is evaluated in each, and the interval is from their percentiles. Without any,
        this is the delta method.
        """
        require_level(level)

        def table(joint: Joint) -> pd.DataFrame:
            table = term_table(joint.estimates, joint.std_errors, *joint.interval(level))
            table = spanning(table, joint.rivals, level) if joint.rivals else table
            return table.assign(term=range(len(table)))

        return self._of_function(function, table)

    def wald(self, function: Function) -> pd.DataFrame:
        """The Wald test that `function` of the estimates, as in `delta`, is zero."""
        return self._of_function(function, lambda joint: pd.DataFrame([joint.wald()]))

    def _of_function(
        self, function: Function, table: Callable[[Joint], pd.DataFrame]
    ) -> pd.DataFrame:
        return stack(
            (label, table(joint.mapped(function)))
            for label, joint in self._joints().items()
            if joint.estimates
        )


def several_groups(call: str) -> InputError:
    return InputError(f"This fit has several groups. Pick one first: fit[group].{call}().")
