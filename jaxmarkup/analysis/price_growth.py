"""Price growth split into input cost, productivity and the markup, by kind of innovation."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted, share_of
from jaxmarkup.analysis.intervals import with_intervals
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.errors import InputError
from jaxmarkup.models.pricing.model import DynamicPricing
from jaxmarkup.results import redrawing
from jaxmarkup.results.contract.group import Floats, Label
from jaxmarkup.results.fit import Result, fit_of
from jaxmarkup.results.formats.text import frame_lines, paragraph
from jaxmarkup.results.tables import require_level

COMPONENTS = ("price", "input_cost", "productivity", "markup", "residual")
KINDS = ("none", "process", "product", "both")
STRATEGIES = ("cash-in", "countervailing", "pass-through down", "pass-through up")
_PRODUCTIVITY, _MARKUP = COMPONENTS.index("productivity"), COMPONENTS.index("markup")
_MAX_STATES = 12
_SHUFFLES = 200
_CASH_IN = "growth_without_cash_in"


def decompose_prices(
    result: Result,
    *,
    weights: str | None = None,
    group_weights: Mapping[Label, float] | None = None,
    expected: bool = True,
    verdicts: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> "PriceDecomposition":
    """Split the growth of prices after a `DynamicPricing` fit. Draws add intervals.

    Means are weighted by revenue two periods earlier.

    Parameters
    ----------
    result
        The fit, its bootstrap or a posterior.
    weights
        Sampling weights, which multiply those.
    group_weights
        Each group's weight in the aggregate, such as its value added. By default its revenue.
    expected
        Use the markup and productivity that the laws of motion predict, as the paper does, and
        leave a residual. Otherwise use the realised ones, which leave none.
    verdicts
        Use only the groups with one of these: by default sound, weak and rejected. A failed group
        never enters.
    level
        The confidence level.
    """
    require_level(level)
    fit = fit_of(result)
    if not isinstance(fit.model, DynamicPricing):
        raise InputError(
            f"Prices are decomposed after DynamicPricing, not {type(fit.model).__name__}."
        )
    admitted = Admitted(result, verdicts)
    cells = _Cells(admitted, fit.model, weights, "expected_" if expected else "")
    if group_weights is not None:
        cells.weigh_groups(group_weights)
    return PriceDecomposition(cells, *admitted.evaluate(cells.names, cells.sums), level)


class _Cells:
    """The rows that have a growth rate and a weight, by group, kind of innovation and market."""

    def __init__(
        self, admitted: Admitted, model: DynamicPricing, weights: str | None, prefix: str
    ) -> None:
        self.admitted, fit, panel = admitted, admitted.fit, admitted.fit._panel
        groups = [group for group in fit._groups if admitted.rows[group.rows].any()]
        self.labels = [group.label for group in groups]
        self.doubtful = np.array([group.verdict.grade != "sound" for group in groups])
        self.names = "input_cost", f"{prefix}productivity", f"{prefix}log_markup"

        def read(text: str | None) -> Floats:
            return np.zeros(len(panel)) if text is None else panel._read(text)

        group = np.full(len(panel), -1)
        for position, member in enumerate(groups):
            group[member.rows] = position
        before = panel._earlier_rows(1)
        size = np.exp(panel._lag(read(model.revenue), 2))
        if weights is not None:
            if (read(weights) < 0).any():
                raise InputError(
                    f"The sampling weights {weights} are negative in some rows. Correct them."
                )
            size *= read(weights)
        kind = panel._lag(read(model.process) + 2 * read(model.product), 1)
        state, markup = read(model.market_state), admitted.values[self.names[2]]
        known = np.isfinite(size + kind + state + markup + markup[before])
        known &= group == group[before]
        self.rows, self.left_out = np.flatnonzero(known), int((~known & (group >= 0)).sum())
        if not len(self.rows):
            raise InputError(
                "No firm has three consecutive periods, which the weights and growth rates need."
            )
        counted = size * redrawing.survey_weights(fit)
        self.left_out_share = share_of(counted[admitted.left_out], counted[known])
        self.before, self.size = before[known], size[known]
        self.price_growth = read(model.price)[known] - read(model.price)[self.before]
        codes, self.states = _market_states(state[known])
        self.shape = len(groups), len(KINDS), len(self.states)
        self.cell = np.ravel_multi_index((group[known], kind[known].astype(int), codes), self.shape)
        self.counts = self._total(np.ones(len(self.rows)))
        self.group_weights: Floats | None = None  # by default their revenue

    def weigh_groups(self, given: Mapping[Label, float]) -> None:
        self.group_weights = weights = np.array(
            [given.get(at, np.nan) for at in self.labels], float
        )
        if not ((weights >= 0).all() and weights.sum() > 0):
            raise InputError(
                f"group_weights must give a weight, not all zero, to each of {self.labels}."
            )
        labels = (group.label for group in self.admitted.fit._groups)
        others = [given.get(label, 0) for label in labels if label not in self.labels]
        self.left_out_share = share_of(np.array(others), weights)

    def shuffled_sums(self) -> Iterator[Floats]:
        """With the kinds of innovation dealt at random among each group's rows."""
        fit, random = self.admitted.fit, np.random.default_rng(0)
        at_fit = redrawing.Rows(redrawing.survey_weights(fit), self.admitted.values)
        group, kind, state = np.unravel_index(self.cell, self.shape)
        # In an order that the file's own does not change.
        order = np.lexsort((self.price_growth, self.size, group))
        for _ in range(_SHUFFLES):
            dealt = np.empty_like(kind)
            dealt[order] = kind[order][np.lexsort((random.random(len(order)), group[order]))]
            yield self.sums(at_fit, np.ravel_multi_index((group, dealt, state), self.shape))

    def _total(self, values: Floats, cell: Positions | None = None) -> Floats:
        totals = np.bincount(self.cell if cell is None else cell, values, int(np.prod(self.shape)))
        return totals.astype(float).reshape(self.shape)

    def sums(self, rows: redrawing.Rows, cell: Positions | None = None) -> Floats:
        """For each cell, the weighted sum of each component and then the sum of the weights."""
        cost, productivity, markup = (
            rows.values[name][self.rows] - rows.values[name][self.before] for name in self.names
        )
        residual = self.price_growth - cost + productivity - markup
        weights = self.size * rows.weights[self.rows]
        parts = self.price_growth, cost, -productivity, markup, residual, 1.0
        return np.stack([self._total(weights * part, cell) for part in parts], axis=-1)


def _market_states(state: Floats) -> tuple[Positions, list[Label]]:
    levels, codes = np.unique(state, return_inverse=True)
    if len(levels) <= _MAX_STATES:
        return codes, levels.tolist()
    return np.searchsorted(np.quantile(state, [1 / 3, 2 / 3]), state), ["low", "middle", "high"]


def _means(sums: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return sums[..., :-1] / sums[..., -1:]


def _relative(sums: Floats) -> Floats:
    """By group and kind of innovation, the means less those without one."""
    means = _means(sums.sum(2))
    return means[:, 1:] - means[:, :1]


def _strategies(sums: Floats) -> Positions:
    relative = _relative(sums)
    cheaper, markup_up = relative[..., _PRODUCTIVITY] <= 0, relative[..., _MARKUP] > 0
    codes = np.where(cheaper, np.where(markup_up, 0, 2), np.where(markup_up, 3, 1))
    return np.where(np.isnan(relative[..., _MARKUP]), -1, codes)


@dataclass(frozen=True, repr=False, eq=False)
class PriceDecomposition:
    """The result of `decompose_prices`.

    The other components add up to `price`, so `productivity` is negative where it lowers cost.
    """

    _cells: _Cells
    _sums: Floats  # by group, kind, state of the market and component
    _draws: Floats | None
    level: float

    @property
    def left_out(self) -> int:
        """How many rows have no growth rate or weight."""
        return self._cells.left_out

    @property
    def _groups_left_out(self) -> str:
        return self._cells.admitted.note(f", with {self._cells.left_out_share:.1%} of the weight")

    def __repr__(self) -> str:
        def wide(table: pd.DataFrame, key: str) -> list[str]:
            values = table["estimate"].to_numpy().reshape(-1, len(COMPONENTS))
            labels = table[["group", key]][:: len(COMPONENTS)].reset_index(drop=True)
            return frame_lines(labels.join(pd.DataFrame(values, columns=COMPONENTS)), 4)

        note = f"Left out for want of two earlier periods or a value: {self.left_out:,} rows."
        lines = ["Price growth by last period's innovation", *wide(self.growth(), "innovation")]
        if len(strategies := self.strategies()):
            lines += ["", "Relative to no innovation", *frame_lines(strategies, 4)]
        lines += ["", "All groups", *frame_lines(self.aggregate(), 4)]
        return "\n".join(lines + paragraph(f"{note} {self._groups_left_out}"))

    def growth(self) -> pd.DataFrame:
        """Mean growth of each component, by group and last period's kind of innovation."""
        return self._table(
            lambda sums: _means(sums.sum(2)), "innovation", KINDS, self._cells.counts.sum(2)
        )

    def effects(self) -> pd.DataFrame:
        """The same, less the growth with no innovation."""
        return self._table(_relative, "innovation", KINDS[1:], self._cells.counts.sum(2)[:, 1:])

    def by_market_state(self) -> pd.DataFrame:
        """Mean growth by group and state of the market, in thirds if it has over 12 values."""
        return self._table(
            lambda sums: _means(sums.sum(1)),
            "market_state",
            self._cells.states,
            self._cells.counts.sum(1),
        )

    def strategies(self) -> pd.DataFrame:
        """Each group's pricing after each kind of innovation, from the signs of its effects.

        With a bootstrap, `agreement` is the share of draws that give the same class.
        """
        codes, relative = _strategies(self._sums), _relative(self._sums)
        table = _product(group=self._cells.labels, innovation=KINDS[1:]).assign(
            strategy=np.array(STRATEGIES)[codes.ravel()],
            productivity=relative[..., _PRODUCTIVITY].ravel(),
            markup=relative[..., _MARKUP].ravel(),
        )
        if self._draws is not None:
            agrees = [_strategies(sums) == codes for sums in self._draws]
            table["agreement"] = np.mean(agrees, 0).ravel()
        return table[codes.ravel() >= 0].reset_index(drop=True)

    def aggregate(self) -> pd.DataFrame:
        """Price growth in all groups, innovations' part in it, and two counterfactuals.

        Cash-in is defined by the signs of the effects, so noise alone gives it a part.
        `growth_without_cash_in_placebo` is that counterfactual's mean under shuffled innovations.
        """
        estimates, draws = self._aggregate(self._sums), None
        if self._draws is not None:
            draws = np.array([list(self._aggregate(sums).values()) for sums in self._draws])
        labels = pd.DataFrame({"term": list(estimates)})
        table = with_intervals(labels, np.array(list(estimates.values())), draws, self.level)
        if _CASH_IN in estimates:
            placebo = [self._aggregate(sums)[_CASH_IN] for sums in self._cells.shuffled_sums()]
            row = pd.DataFrame({"term": [f"{_CASH_IN}_placebo"], "estimate": [np.mean(placebo)]})
            table = pd.concat([table, row], ignore_index=True)
        return table.assign(
            not_sound_share=self._group_shares(self._sums) @ self._cells.doubtful,
            left_out_share=self._cells.left_out_share,
        )

    def _group_shares(self, sums: Floats) -> Floats:
        totals = sums[..., -1].sum((1, 2))
        given = self._cells.group_weights
        shares: Floats = totals if given is None else np.where(totals > 0, given, 0)
        return shares / float(shares.sum())

    def _aggregate(self, sums: Floats) -> dict[str, float]:
        by_kind = sums.sum(2)
        totals = by_kind[..., -1].sum(1)
        weights = np.divide(
            self._group_shares(sums), totals, out=np.zeros_like(totals), where=totals > 0
        )
        mass = weights[:, None, None] * by_kind[:, 1:, -1:]
        parts = np.where(mass > 0, mass * _relative(sums), 0)
        effect, codes = parts[..., _PRODUCTIVITY] + parts[..., _MARKUP], _strategies(sums)
        growth = weights @ by_kind[..., 0].sum(1)
        found = {"price_growth": growth}
        for position, kind in enumerate(KINDS[1:]):
            if self._cells.counts[:, position + 1].any():
                found[f"productivity[{kind}]"] = parts[:, position, _PRODUCTIVITY].sum()
                found[f"markup[{kind}]"] = parts[:, position, _MARKUP].sum()
        if len(found) == 1:
            return found
        for code, name in enumerate(STRATEGIES):
            found[f"effect[{name}]"] = effect[codes == code].sum()
        return found | {
            "innovation_effect": effect.sum(),
            "growth_without_process_innovation": growth - effect[:, [0, 2]].sum(),
            _CASH_IN: growth - parts[..., _MARKUP][codes == 0].sum(),
        }

    def _table(
        self,
        statistic: Callable[[Floats], Floats],
        key: str,
        values: Sequence[Label],
        counts: Floats,
    ) -> pd.DataFrame:
        labels = _product(**{"group": self._cells.labels, key: values, "component": COMPONENTS})
        labels["n_obs"] = np.repeat(counts.ravel(), len(COMPONENTS)).astype(int)
        draws = None if self._draws is None else np.array([statistic(sums) for sums in self._draws])
        table = with_intervals(labels, statistic(self._sums), draws, self.level)
        return table[table["n_obs"] > 0].reset_index(drop=True)


def _product(**axes: Sequence[Label]) -> pd.DataFrame:
    return pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))
