"""The GNR estimator's roles and options."""

from collections.abc import Sequence

import jax.numpy as jnp

from jaxmarkup.data.panels.expressions import logged
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms, monomials, term_names
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.gmm.linalg import centre, orthonormalise
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.gnr.problem import GNRProblem, ShareStage
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.production import coefficient_names, stacked
from jaxmarkup.models.parts.proxy.stages import conditioned, plain_problem, review_stages
from jaxmarkup.results.contract.estimator import Checks, require_usable
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import ONE_MARKUP, Listing
from jaxmarkup.results.contract.options import (
    Assignments,
    column,
    columns,
    option,
    require_distinct,
    require_instruments,
    require_terms,
)
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt


class GNR(Model):
    """The gross-output production function of Gandhi, Navarro and Rivers.

    The flexible input's elasticity comes from its share of revenue, so firms must take prices as
    given: there are no markups.
    """

    output: str = column("Log gross output.")
    free: Sequence[str] = columns(
        "The one log input chosen within the period, usually materials.", required=True
    )
    state: Sequence[str] = columns(
        "Log inputs fixed a period ahead, usually labour and capital.", required=True
    )
    share: str = column("The free input's nominal expenditure over nominal revenue, as a fraction.")

    controls: Sequence[str] = roles.controls()
    shifters: Sequence[str] = roles.shifters()
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects(default=False)
    degree: int = option(
        "The degree of the part of the production function that holds only the state inputs.",
        default=3,
    )
    first_stage_degree: int = option(
        "The degree of the share regression's polynomial in the inputs.", default=3
    )
    markov_degree: int = roles.markov_degree()
    instruments: Sequence[str] = roles.instruments()
    default_instruments: bool = roles.default_instruments()

    weighting: roles.Weighting = roles.weighting()
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts(default=16)
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _name = "gnr"
    _listing = Listing(
        example='plants.dta --id plant --time year --output "log(output)" '
        '--free "log(materials)" --state "log(workers)" --state "log(capital)" '
        '--share "materials_cost / sales"',
        needs="output labor capital materials materials_share",
        order=5,
        economy="market",
        settings=ONE_MARKUP | {"predetermined_labor": True},
        options={
            "free": "log_materials",
            "state": ("log_labor", "log_capital"),
            "share": "materials_share * 1.3 * exp(0.03^2 / 2)",  # a price taker's
            **dict.fromkeys(("first_stage_degree", "degree", "markov_degree"), 1),
        },
    )

    def _check_options(self) -> None:
        require_instruments(self.default_instruments, self.instruments)
        if len(self.free) != 1 or not self.state:
            raise InputError(
                "GNR takes exactly one free input, whose share is given. List the others as state."
            )
        require_distinct(
            "the output, inputs and controls", (self.output, *self._inputs, *self.controls)
        )
        for name in ("first_stage_degree", "degree", "markov_degree"):
            require_count(name, getattr(self, name), 1, 6)
        highest = max(self.first_stage_degree, self.degree)
        require_terms(count_terms(len(self._inputs), highest), "first_stage_degree and degree")

    @property
    def _inputs(self) -> tuple[str, ...]:
        return *self.free, *self.state

    @property
    def _log_share(self) -> str:
        return logged(self.share)

    @property
    def _assumption(self) -> str | None:
        return (
            "GNR assumes that firms take prices as given: a markup of one. No test can check that."
        )

    @property
    def _title(self) -> str:
        return f"GNR production function for {self.output}"

    @property
    def _start_names(self) -> list[str]:
        return coefficient_names(self.state, 1)

    @property
    def _moment_names(self) -> list[str]:
        usual = term_names(self.state, self.degree) if self.default_instruments else []
        return [*usual, *self.controls, *self.instruments]

    def _needs(self) -> Needs:
        return Needs(
            complete=(self.output, *self._inputs, *self.controls, self.share, self._log_share),
            current=tuple(self.instruments),
            lagged=tuple(self.shifters),
            logs=(self.output, *self._inputs),
            shares=(self.share,),
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
        )

    def _require_size(self, sample: Sample) -> None:
        count = count_terms(len(self._inputs), max(self.first_stage_degree, self.degree))
        require_usable(sample, count, "lower the degrees")

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        return residuals.lasting(
            "The share regression's residual lasts (autocorrelation {:.2f}), so firms differ in "
            "markups or technology, which this model rules out.",
            "Compare with ACF.",
        )

    def _prepare(self, sample: Sample) -> GNRProblem:
        present, output = sample.present, sample.values[self.output]
        inputs = centre(stacked(sample, self._inputs), present)[0]
        basis = orthonormalise(monomials(inputs, self.first_stage_degree), present)
        log_share = sample.values[self._log_share]
        stage = ShareStage(inputs, basis, log_share, present * 1.0, self.first_stage_degree)
        flat = jnp.zeros(stage.design.shape[1]).at[0].set(jnp.exp(log_share.mean(where=present)))
        start, settled = stage.solve(stage.present, flat)
        rest, controls = (
            stage.remainder(start, stage.present, output),
            stacked(sample, self.controls),
        )
        terms = jnp.hstack([monomials(inputs[:, 1:], self.degree), controls])
        usual = terms if self.default_instruments else controls
        instruments = jnp.hstack([usual, stacked(sample, self.instruments)])
        data, units, checks = conditioned(
            sample,
            rest,
            terms,
            jnp.column_stack([terms, rest]),
            stacked(sample, self.shifters),
            instruments,
        )
        template = plain_problem(sample, data, units, self.state, self.degree, controls, self)
        return GNRProblem(
            checks | {"share_settled": settled},
            stage,
            start,
            template,
            output,
            self._inputs,
            tuple(self.controls),
            self.degree,
        )

    def _review(self, checks: Checks) -> list[str]:
        regressors = [*term_names(self.state, self.degree), *self.controls]
        notes = review_stages(checks, regressors, self._moment_names, self.shifters, self.share)
        if not checks["share_settled"]:
            notes.append(
                "The share regression did not converge. Lower first_stage_degree, or look for "
                "extreme shares."
            )
        return notes
