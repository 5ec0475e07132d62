"""A table of firms observed over periods."""

import contextlib
import copy
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.data.panels import columns, functions, keys
from jaxmarkup.data.panels.expressions import Expression
from jaxmarkup.data.panels.frames import as_pandas
from jaxmarkup.data.panels.names import find, resolve
from jaxmarkup.data.panels.parsing import operand, parse
from jaxmarkup.data.panels.periods import Periods, count_periods
from jaxmarkup.data.panels.rows import Categories, Floats, Label, Mask, Positions, Variable
from jaxmarkup.data.panels.steps import DROPPED, DUPLICATE, FAILS, Step, regrouped_name
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError

# What is worked out from the rows that remain, on first use.
_FROM_ROWS = "_calendar", "_dated", "_period", "_order", "_empty"


class Panel:
    """Firms observed over periods, in any row order and with any gaps.

    Parameters
    ----------
    frame
        A pandas, Polars or Arrow table with one row for each firm and period.
    id
        The column that identifies the firm: numbers or text. With a firm-time MultiIndex, `id` and
        `time` default to its two levels.
    time
        The column of periods: whole numbers such as years, or dates, quarters or months. A firm's
        lag is its row for the period before; after a gap there is none.
    product
        The column that identifies the product, if there is a row for each of a firm's products.
    frequency
        How long a period is, if time holds dates: `year`, `half`, `quarter` or `month`. The default
        is the commonest distance between a firm's dates.
    every
        How many periods apart a survey's waves are. The default is the spacing that all share.
    """

    _saved = False  # it comes from a saved result, whose fit must be repeatable as it was made

    @as_declared
    def __init__(
        self,
        frame: object,
        *,
        id: str | None = None,
        time: str | None = None,
        product: str | None = None,
        frequency: str | None = None,
        every: int | None = None,
    ) -> None:
        self._build(frame, id, time, product, frequency, every)
        self._refuse_duplicates()

    @classmethod
    def _with_duplicates(cls, frame: object, **options: Any) -> "Panel":
        """For a caller that goes on to settle them, and any periods that cannot be counted."""
        panel = cls.__new__(cls)
        panel._build(frame, **options)
        return panel

    def _build(
        self,
        frame: object,
        id: str | None,
        time: str | None,
        product: str | None,
        frequency: str | None,
        every: int | None,
    ) -> None:
        self._frame = as_pandas(frame, [id, time, product])
        if self._frame.empty:
            raise InputError("The data have no rows. Check the file or the filter that made them.")
        if id is None or time is None:
            levels = self._frame.index.names
            if len(levels) != 2 or None in levels:
                raise InputError("Name the firm and the period columns, as id= and time=.")
            id, time = id or str(levels[0]), time or str(levels[1])
        id, time = self._name(id), self._name(time)
        product = None if product is None else self._name(product)
        if id == time:
            raise InputError(f"id and time are both {id!r}. Name the firm and the period columns.")
        self._id, self._time, self._product = id, time, product
        # What a file says beyond its values.
        self._value_labels: dict[str, dict[Label, str]] = {}
        self._ambiguous: dict[str, str] = {}
        self._variables: dict[str, Variable] = {}
        self._source: dict[str, Any] = {}
        self._steps: tuple[Step, ...] = ()
        self._removed = np.zeros(len(self), bool)  # the rows that nothing may see
        self._lent = np.zeros(len(self), bool)  # and those that are seen only as lags
        self._spacing, self._n_given_columns = (frequency, every), self._frame.shape[1]
        self._firm = self._unit = self._categories(id)[0]  # a unit is what a lag follows
        if product is not None:
            self._unit = keys.product_lines(self._firm, self._categories(product)[0])
        self._notes = self._rounded_ids() + self._period_notes()

    @property
    def frame(self) -> pd.DataFrame:
        """The data, in the order given."""
        return self._frame.copy()

    @property
    def sample(self) -> pd.DataFrame:
        """The data, less the rows that `prepare` has dropped."""
        return self._frame[self._selected]

    def account(self) -> pd.DataFrame:
        """How many rows each step of `prepare` has dropped or changed."""
        left, counts = np.ones(len(self), bool), Counter[tuple[str, str]]()
        for step in self._steps:
            counts[step.effect, step.reason] += int(left[step.rows].sum())
            left[step.rows] &= step.effect != DROPPED
        rows = [(*cause, count) for cause, count in counts.items() if count]
        return pd.DataFrame(rows, columns=["effect", "reason", "rows"])

    @property
    def id(self) -> str:
        """The name of the firm column."""
        return self._id

    @property
    def time(self) -> str:
        """The name of the period column."""
        return self._time

    @property
    def product(self) -> str | None:
        """The name of the product column, if there is one."""
        return self._product

    def __len__(self) -> int:
        return len(self._frame)

    def __repr__(self) -> str:
        return (
            f"Panel({len(self):,} rows, {self._firm.max() + 1:,} firms, "
            f"id={self.id!r}, time={self.time!r})"
        )

    def evaluate(self, expression: str) -> "pd.Series[float]":
        """A column or a formula such as `log(sales) - lag(log(sales))`; NaN where undefined."""
        return pd.Series(self._read(expression), index=self._frame.index, name=expression)

    @cached_property
    def _calendar(self) -> Periods:
        times, (frequency, every) = self._cells(self.time).mask(self._removed), self._spacing

        def count(times: pd.Series) -> Periods:
            return count_periods(times, self._unit, frequency, every, self._describe)

        # Empty rows between a survey's waves must not hide how far apart those are.
        periods = None
        with contextlib.suppress(InputError):
            periods = count(times)
        if (periods is None or periods.every == 1) and self._empty.any():
            with contextlib.suppress(InputError):
                if (waves := count(times.mask(self._empty))).every > 1:
                    return waves
        return periods or count(times)

    @cached_property
    def _dated(self) -> Mask:
        return np.isfinite(self._calendar.counts)

    @cached_property
    def _period(self) -> Positions:
        return np.nan_to_num(self._calendar.counts).astype(np.int64)

    @cached_property
    def _order(self) -> Positions:
        """Rows by firm and period: every result is computed in this order, whatever the input's."""
        located = (self._unit >= 0) & self._dated
        for step in self._steps:
            located[step.rows] &= step.locates
        if not len(rows := np.flatnonzero(located)):
            raise InputError(
                f"No row has both {self.id!r} and {self.time!r}. Check those two columns."
            )
        return rows[np.lexsort((self._period[rows], self._unit[rows]))]

    def _period_notes(self) -> tuple[str, ...]:
        try:
            calendar = self._calendar
        except InputError:  # raised again on use, unless a condition removes the rows at fault
            return ()
        return calendar.notes(self.time, self._spacing[1], self._empty, self._describe)

    def _rounded_ids(self) -> tuple[str, ...]:
        return keys.rounded_ids(map(self._column, self._key_names[:-1]))

    @cached_property
    def _empty(self) -> Mask:
        remain, empty = ~self._removed, np.zeros(len(self), bool)
        values = self._frame.iloc[remain, : self._n_given_columns].drop(columns=self._key_names)
        empty[remain] = keys.empty_rows(values, self._firm[remain])
        return empty

    def _read(self, text: str) -> Floats:
        return self._values(self._parse(text))

    def _parse(self, text: str) -> Expression:
        return parse(text, list(self._frame.columns))

    def _values(self, expression: Expression) -> Floats:
        with np.errstate(all="ignore"):
            values = expression.evaluate(self._numbers, self._lag, np, self._over_rows)
        return np.asarray(values, float) if np.ndim(values) else np.full(len(self), values, float)

    def _over_rows(self, node: Expression, values: list[Floats]) -> Floats:
        return functions.over_rows(self, node, values)

    def _lag(self, values: Floats, periods: int) -> Floats:
        earlier = self._earlier_rows(periods)
        return np.where(earlier >= 0, np.broadcast_to(values, len(self))[earlier], np.nan)

    def _earlier_rows(self, periods: int) -> Positions:
        """The position of the same firm's row so many periods back, or -1."""
        order = self._order
        places = self._period[order]
        places += self._unit[order] * (places.max() + periods + 1)
        found = np.searchsorted(places, wanted := places - periods)
        earlier = np.full(len(self), -1)
        earlier[order] = np.where(places[found] == wanted, order[found], -1)
        return earlier

    def _with_columns(self, added: pd.DataFrame) -> "Panel":
        wider = copy.copy(self)
        wider._frame = self._frame.assign(
            **{str(name): column.array for name, column in added.items()}
        )
        return wider

    def _after(self, steps: Iterable[Step]) -> "Panel":
        later, new = copy.copy(self), [step for step in steps if len(step.rows)]
        later._steps = *self._steps, *new
        later._removed, later._lent = self._removed.copy(), self._lent.copy()
        for step in (step for step in new if step.removes):
            (later._lent if step.lends else later._removed)[step.rows] = True
        later._lent &= ~later._removed
        if (later._removed != self._removed).any() or not all(step.locates for step in new):
            for name in _FROM_ROWS:
                vars(later).pop(name, None)
        return later

    def _untrimmed(self) -> "Panel":
        """With only the steps that say which rows are the data: conditions and duplicates."""
        earlier = copy.copy(self)
        for name in _FROM_ROWS:
            vars(earlier).pop(name, None)
        earlier._steps, earlier._removed = (), np.zeros(len(self), bool)
        return earlier._after(
            step for step in self._steps if step.reason.startswith((FAILS, DUPLICATE))
        )

    @property
    def _selected(self) -> Mask:
        selected = np.ones(len(self), bool)
        for step in self._steps:
            selected[step.rows] &= step.effect != DROPPED
        return selected

    def _category(self, given: str | Sequence[str] | None) -> str | None:
        """One name for a column, a formula or several of them crossed."""
        parts = [given] if isinstance(given, str) else [str(part) for part in given or ()]
        if len(parts) < 2:
            return next(iter(parts), None)
        return "^".join(operand(part, list(self._frame.columns)) for part in parts)

    def _with_categories(self, *names: str | None) -> "Panel":
        """With a column for each of the names that is a formula."""
        formulas = [name for name in names if name is not None and self._find(name) is None]
        added = {name: self._as_categorical(name) for name in formulas}
        return self._with_columns(pd.DataFrame(added)) if added else self

    def _as_categorical(self, formula: str) -> pd.Series:
        if (regrouped := regrouped_name(formula)) in self._frame:
            return self._column(regrouped).reset_index(drop=True)
        parts = formula.split("^")
        if all(map(self._find, parts)):
            codes, labels = functions.crossed([self._labelled(part) for part in parts])
        else:
            codes, labels = functions.categories(self, self._parse(formula))
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object)))

    def _find(self, name: str) -> str | None:
        return find(name, list(self._frame.columns))

    def _name(self, name: str) -> str:
        return resolve(name, list(self._frame.columns))

    def _column(self, name: str) -> pd.Series:
        name = self._name(name)
        count = list(self._frame.columns).count(name)
        if count > 1:
            raise InputError(f"{count} columns are named {name!r}. Rename all but one.")
        return self._frame[name]

    def _cells(self, name: str) -> pd.Series:
        return columns.cells(self._column(name))

    def _numbers(self, name: str) -> Floats:
        column = self._column(name)
        if column.name in self._ambiguous:
            raise InputError(self._ambiguous[str(column.name)])
        return columns.numbers(column, self._removed, self._describe)

    def _categories(self, name: str) -> Categories:
        column = self._with_categories(name)._column(name)
        return columns.categories(column, None if column.name in self._key_names else self._removed)

    def _labelled(self, name: str, as_stored: bool = False) -> Categories:
        """`_categories`, under the value labels that a Stata file gives the codes."""
        codes, levels = self._categories(name)
        labels = self._value_labels.get(self._find(name) or name, {})
        return codes, columns.labelled(levels if as_stored else columns.as_written(levels), labels)

    def _repeats(self) -> Mask:
        """For each row in `_order`, whether it has the firm and the period of the one before."""
        same = (np.diff(self._unit[self._order]) == 0) & (np.diff(self._period[self._order]) == 0)
        return np.append(False, same)

    def _refuse_duplicates(self) -> None:
        if not len(repeats := np.flatnonzero(self._repeats())):
            return
        first, second = self._order[repeats[0] - 1], self._order[repeats[0]]
        place = f"{self._describe(second)} repeats row {first + 1}"
        if rounded := self._rounded_ids():
            raise InputError(f"{place}. {rounded[0]}")
        pair = self._frame.iloc[[first, second]]
        raise keys.duplicates_error(pair, place, len(repeats), self._key_names)

    def _describe(self, position: int) -> str:
        values = (f"{name} {self._column(name).iloc[position]}" for name in self._key_names)
        return f"row {position + 1} ({', '.join(values)})"

    @property
    def _key_names(self) -> list[str]:
        return [name for name in (self.id, self.product, self.time) if name is not None]
