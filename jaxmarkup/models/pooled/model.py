"""The pooled model's roles and options."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jaxmarkup.batch import devices
from jaxmarkup.batch.devices import Device
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.prices import PriceRoles, implied_prices
from jaxmarkup.data.panels.sample import Needs
from jaxmarkup.data.panels.selection import select
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError, warn
from jaxmarkup.estimation.priors import in_force, stated, with_priors
from jaxmarkup.models.fitting.runner import grouped
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.production import coefficient_names
from jaxmarkup.models.pooled.doubts import low_capital
from jaxmarkup.models.pooled.fitting import Design, fit_groups
from jaxmarkup.models.pooled.outcomes import Accounts, row_intervals
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import (
    Assignments,
    assignments,
    column,
    given,
    is_number,
    option,
    require_choice,
    require_distinct,
)
from jaxmarkup.results.contract.sampled import GroupPosterior
from jaxmarkup.results.contract.specification import DirectlySampled
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.sampling import require_sampling_options

DRAWS = 2000
_SPREADS = {"labor_markup": 0.3, "markup": 0.1, "returns_to_scale": 0.06, "persistence": 0.1}
_CORE = "returns_to_scale", "short_run_scale", "persistence", "mean_log_markup"


class Pooled(DirectlySampled):
    """A Cobb-Douglas dynamic panel for each group, with the groups sharing what markups are like.

    It needs quantities that compare between firms, and refuses revenue and firms' price indices.
    It needs no proxy. Its result is a posterior.
    """

    output: str = column("The log quantity of output or, without materials, of value added.")
    capital: str = roles.capital()
    labor: str = roles.labor()
    labor_share: str = column("The wage bill over revenue or, without materials, over value added.")
    materials: str | None = column("The log quantity of materials.", default=None)
    materials_share: str | None = roles.materials_share(default=None)
    capital_instrument: str | None = column(
        "A log that moves next period's capital but not its measurement error, such as "
        "investment. It is lagged for you, and a row that lacks it stays in use.",
        default=None,
    )
    priors: Mapping[str, str] | Sequence[tuple[str, str]] = option(
        "In place of the default ones, as in returns_to_scale=normal(1,0.05). A normal counts "
        "once, for the groups' average; bounds hold in every group.",
        default=(),
        converter=stated,
        flag=Sequence[str],
        by_name=True,
    )
    spreads: Assignments = assignments(
        "spreads",
        "How far the groups are expected to differ, as in markup=0.2. The defaults are markup=0.1 "
        "and labor_markup=0.3, both in logs, returns_to_scale=0.06 and persistence=0.1.",
        example="markup=0.2",
    )

    _name = "pooled"
    _listing = Listing(
        example='plants.dta --id plant --time year --by industry --output "log(tonnes)" '
        '--capital "log(capital)" --labor "log(workers)" --materials "log(materials)" '
        '--labor-share "wages / sales" --materials-share "materials_cost / sales"',
        needs="output capital labor labor_share",
        order=0,
        economy="survey",
        options={"materials": "log_materials", "materials_share": "materials_share"},
    )

    @as_declared
    def fit(
        self,
        panel: Panel,
        *,
        by: str | Sequence[str] | None = None,
        cluster: str | Sequence[str] | None = None,
        weights: str | None = None,
        draws: int = DRAWS,
        seed: int = 0,
        progress: bool | None = None,
        device: Device = None,
    ) -> Posterior:
        """Sample the posterior.

        Parameters
        ----------
        panel
            The data.
        by
            A column of the groups that share strength, such as the industry. With a single group
            the result is its plain posterior.
        cluster
            A column coarser than the firm, within which shocks may be correlated.
        weights
            Survey weights.
        draws
            How many, rounded up to a multiple of 400 or, for a single group, of 1,000.
        seed
            The same data and seed give the same draws.
        progress
            Show a bar on standard error. The default does so in a terminal or a notebook.
        device
            `cpu` or `gpu`, or one as in `gpu:1`. The default is JAX's.
        """
        panel, by, cluster = grouped(panel, by, cluster)
        require_sampling_options(draws, seed)
        selection = select(panel, self._needs(), by, cluster, None, weights)
        paid = zip(self._logs[1:], self._shares, strict=False)
        inputs = dict(zip(("labor", "materials"), paid, strict=False))
        rows = [group.rows for group in selection.groups]
        prices = implied_prices(panel, rows, PriceRoles(self.output, inputs))
        with devices.using(device):
            groups = fit_groups(
                self, self._design, selection.groups, prices, int(draws), int(seed), progress
            )
        notes = selection.notes(panel)
        if self.capital_instrument is None:
            sampled = [group for group in groups if isinstance(group, GroupPosterior)]
            notes += tuple(low_capital(sampled, self._elasticities[-1]))
        held = panel, selection.exclusions, notes, by, cluster, None, None, weights
        result = Posterior(self, groups, *held, seed=int(seed))
        if result.warnings:
            warn("\n".join(result._concise_warnings))
        return result

    def _check_options(self) -> None:
        if (self.materials is None) != (self.materials_share is None):
            raise InputError(
                "Give both materials and materials_share for gross output, or neither for value "
                "added."
            )
        require_distinct("the output and inputs", self._logs)
        self._design  # noqa: B018, since making it checks the spreads and the priors' names

    @property
    def _logs(self) -> tuple[str, ...]:
        return given(self.output, self.labor, self.materials, self.capital)

    @property
    def _shares(self) -> tuple[str, ...]:
        return given(self.labor_share, self.materials_share)

    @property
    def _elasticities(self) -> list[str]:
        return coefficient_names(self._logs[1:], 1)

    @property
    def _spreads(self) -> dict[str, float]:
        spreads = dict(_SPREADS)
        for name, value in dict(self.spreads).items():
            require_choice("A name in spreads", name, _SPREADS)
            if not (is_number(value) and value > 0):
                raise InputError(f"The spread of {name} must be a positive number, not {value!r}.")
            spreads[name] = value
        return spreads

    @property
    def _design(self) -> Design:
        names, spreads, priors = [*self._elasticities, *_CORE], self._spreads, stated(self.priors)
        if self.materials is None:  # labour's markup is then the markup
            del spreads["labor_markup"]
        else:
            names.append("mean_log_markdown")
        return Design(
            self._logs,
            self._shares,
            self.capital_instrument,
            in_force(priors, with_priors(priors, names)),
            tuple(spreads.values()),
        )

    @property
    def _title(self) -> str:
        return f"Pooled dynamic panel for {self.output}, Cobb-Douglas with period effects"

    @property
    def _markup_definition(self) -> str:
        return (
            f"The markup is the elasticity of {self._logs[-2]} over {self._shares[-1]}, if "
            f"{self.output} is a quantity that compares between firms."
        )

    def _needs(self) -> Needs:
        return Needs(
            complete=self._logs,
            optional=self._shares,
            guides=given(self.capital_instrument),
            time_effects=True,
            logs=self._logs + given(self.capital_instrument),
            shares=self._shares,
        )

    def _rows_of(self, panel: Panel, group: GroupPosterior) -> Callable[..., dict[str, Floats]]:
        values = {text: panel._read(text)[group.rows] for text in (*self._logs, *self._shares)}
        accounts = Accounts.of(
            values, self._logs, self._shares, group.cluster, np.ones(group.n_clusters)
        )
        kinds, draws = self._elasticities, group.frame[self._elasticities].to_numpy()

        def rows(indices: Sequence[int], names: Sequence[str]) -> dict[str, Floats]:
            return {name: accounts.rows(kinds, draws[indices], name) for name in names}

        return rows

    def _row_intervals(self, group: GroupPosterior, level: float) -> dict[str, Floats]:
        return row_intervals(group.observations, group.frame[self._elasticities].to_numpy(), level)
