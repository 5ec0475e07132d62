"""The GNR estimator's roles and options."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from jaxmarkup.batch.draws import require_count
from jaxmarkup.data.expressions import logged
from jaxmarkup.data.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms, term_names
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.group import GroupFit
from jaxmarkup.estimation.model import Model, require_rows
from jaxmarkup.estimation.options import columns, option, require_distinct, require_terms
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.residuals import Residuals
from jaxmarkup.estimation.verdict import Doubt
from jaxmarkup.models.acf.preparation import review_stages
from jaxmarkup.models.gnr.problem import prepare
from jaxmarkup.models.instruments import require_instruments
from jaxmarkup.models.production import coefficient_names


class GNR(Model):
    """The gross-output production function of Gandhi, Navarro and Rivers.

    The flexible input's elasticity comes from its share of revenue, so firms must take prices as
    given: there are no markups.

    Parameters
    ----------
    output
        Log gross output.
    free
        The one log input chosen within the period, usually materials.
    state
        Log inputs fixed a period ahead, usually labour and capital.
    share
        The free input's nominal expenditure over nominal revenue, as a fraction.
    controls
        Exogenous variables that enter the production function linearly.
    shifters
        Variables whose previous value moves productivity. They are lagged for you.
    instruments
        Extra instruments, used as given.
    default_instruments
        Also use the polynomial in the current state inputs.
    fixed_effects
        Categorical columns whose dummies enter the law of motion.
    time_effects
        Add period dummies to the law of motion.
    first_stage_degree
        The degree of the share regression's polynomial in the inputs.
    degree
        The degree of the part of the production function that holds only the state inputs.
    markov_degree
        The degree of productivity's law of motion.
    """

    output: str = option()
    free: Sequence[str] = columns()
    state: Sequence[str] = columns()
    share: str = option()
    controls: Sequence[str] = columns(default=())
    shifters: Sequence[str] = columns(default=())
    instruments: Sequence[str] = columns(default=())
    default_instruments: bool = option(default=True)
    fixed_effects: Sequence[str] = columns(default=())
    time_effects: bool = option(default=False)
    first_stage_degree: int = option(default=3)
    degree: int = option(default=3)
    markov_degree: int = option(default=3)
    n_starts: int = option(default=16)

    _name: ClassVar[str] = "gnr"
    _example: ClassVar[str] = """plants.dta --id plant --time year --output "log(output)" \\
  --free "log(materials)" --state "log(workers)" --state "log(capital)" \\
  --share "materials_cost / sales\""""

    def _check_options(self) -> None:
        if len(self.free) != 1 or not self.state:
            raise InputError(
                "GNR takes exactly one free input, whose share is given. List the others as state."
            )
        require_distinct(
            "the output, inputs and controls", (self.output, *self._inputs, *self.controls)
        )
        for name in ("first_stage_degree", "degree", "markov_degree"):
            require_count(name, getattr(self, name), 1, 6)
        require_instruments(self)
        highest = max(self.first_stage_degree, self.degree)
        require_terms(count_terms(len(self._inputs), highest), "first_stage_degree and degree")

    @property
    def _inputs(self) -> tuple[str, ...]:
        return (*self.free, *self.state)

    @property
    def _log_share(self) -> str:
        return logged(self.share)

    @property
    def _title(self) -> str:
        return f"GNR production function for {self.output}"

    @property
    def _start_names(self) -> list[str]:
        return coefficient_names(self.state, 1)

    @property
    def _moment_names(self) -> list[str]:
        usual = term_names(self.state, self.degree) * self.default_instruments
        return [*usual, *self.controls, *self.instruments]

    def _needs(self) -> Needs:
        return Needs(
            complete=(self.output, *self._inputs, *self.controls, self.share, self._log_share),
            current=tuple(self.instruments),
            lagged=tuple(self.shifters),
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
            logs=(self.output, *self._inputs),
            shares=(self.share,),
        )

    def _require_size(self, sample: Sample) -> None:
        count = count_terms(len(self._inputs), max(self.first_stage_degree, self.degree))
        require_rows(
            int(sample.usable.sum()),
            "rows with a lag",
            count + sample.dummies.shape[1],
            "lower the degrees",
        )

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        return residuals.lasting(
            "The share regression's residual lasts (autocorrelation {:.2f}), so firms differ in "
            "markups or technology, which this model rules out.",
            "Compare with ACF.",
        )

    def _prepare(self, sample: Sample) -> Problem:
        return prepare(self, sample)

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
        regressors = [*term_names(self.state, self.degree), *self.controls]
        notes = review_stages(checks, regressors, self._moment_names, self.shifters, self.share)
        if not checks["share_settled"]:
            notes.append(
                "The share regression did not converge. Lower first_stage_degree, or look for "
                "extreme shares."
            )
        return notes
