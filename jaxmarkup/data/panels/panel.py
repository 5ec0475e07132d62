"""A table of firms observed over periods."""

import contextlib
import copy
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.data.panels import functions
from jaxmarkup.data.panels.expressions import Expression
from jaxmarkup.data.panels.frames import as_pandas
from jaxmarkup.data.panels.names import find, resolve
from jaxmarkup.data.panels.parsing import operand, parse
from jaxmarkup.data.panels.periods import Periods, count_periods
from jaxmarkup.data.panels.steps import DROPPED, DUPLICATE, FAILS, Step, regrouped_name
from jaxmarkup.errors import InputError

GROUP_STATISTICS = {"mean", "median", "sum", "count", "bin"}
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

    def __init__(
        self,
        frame: Any,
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
    def _with_duplicates(cls, frame: Any, **keys: Any) -> "Panel":
        """For a caller that goes on to settle them, and any periods that cannot be counted."""
        panel = cls.__new__(cls)
        panel._build(frame, **keys)
        return panel

    def _build(
        self,
        frame: Any,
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
        self._value_labels: dict[str, dict[float, str]] = {}
        self._ambiguous: dict[str, str] = {}
        self._source: dict[str, Any] = {}
        self._steps: tuple[Step, ...] = ()
        self._removed = np.zeros(len(self), bool)  # the rows that nothing may see
        self._lent = np.zeros(len(self), bool)  # and those that are seen only as lags
        self._spacing, self._n_given_columns = (frequency, every), self._frame.shape[1]
        self._firm = self._unit = self._categories(id)[0]  # a unit is what a lag follows
        if product is not None:
            codes = self._categories(product)[0]
            pairs = np.unique(self._firm * (codes.max() + 2) + codes, return_inverse=True)[1]
            self._unit = np.where((self._firm >= 0) & (codes >= 0), pairs, -1)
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

        def count(times: "pd.Series[Any]") -> Periods:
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
    def _dated(self) -> NDArray[np.bool_]:
        return np.isfinite(self._calendar.counts)

    @cached_property
    def _period(self) -> NDArray[np.int64]:
        return np.nan_to_num(self._calendar.counts).astype(np.int64)

    @cached_property
    def _order(self) -> NDArray[np.int64]:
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
            calendar, notes = self._calendar, []
        except InputError:  # raised again on use, unless a condition removes the rows at fault
            return ()
        if len(strays := np.flatnonzero(calendar.strays & ~self._empty)):
            notes.append(
                f"The period of {self._describe(strays[0])} lies far from all others "
                f"({len(strays):,} such in all). If it is mistyped, correct it."
            )
        if self._spacing[1] is None and (every := calendar.every) > 1:
            notes.append(
                f"The values of {self.time} are {every} {calendar.frequency or 'period'}s "
                f"apart, so a lag spans that long. To confirm it, set every to {every}."
            )
        return tuple(notes)

    def _rounded_ids(self) -> tuple[str, ...]:
        notes = []
        for name in self._key_names[:-1]:
            column = self._column(name)
            if column.dtype.kind == "f":
                largest = 2 ** (np.finfo(column.dropna().to_numpy().dtype).nmant + 1)
                notes += [
                    f"{name} is stored as a float, whose precision holds whole numbers only up to "
                    f"{largest:,}, so different identifiers may have merged. Make the file again "
                    "from its source, with the identifier as text."
                ] * bool((column.abs() > largest).any())
        return tuple(notes)

    @cached_property
    def _empty(self) -> NDArray[np.bool_]:
        """The rows that a reshape or a filled grid leaves: they hold only what is the firm's."""
        remain = ~self._removed
        values = self._frame.iloc[remain, : self._n_given_columns].drop(columns=self._key_names)
        missing = values.isna().to_numpy()
        gappy = missing.any(0)
        empty = np.logical_and(missing[:, gappy].all(1), gappy.any())
        if empty.any():
            for _, column in values.iloc[:, np.flatnonzero(~gappy)].items():
                codes = pd.Series(pd.factorize(column.astype(str))[0])
                empty &= codes.equals(codes.groupby(self._firm[remain]).transform("first"))
                if not empty.any():
                    break
        remain[remain] = empty
        return remain

    def _read(self, text: str) -> NDArray[np.float64]:
        return self._values(self._parse(text))

    def _parse(self, text: str) -> Expression:
        return parse(text, list(self._frame.columns))

    def _values(self, expression: Expression) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            values = expression.evaluate(self._numbers, self._lag, np, self._over_rows)
        return np.asarray(values, float) if np.ndim(values) else np.full(len(self), values, float)

    def _over_rows(self, node: Expression, values: list[Any]) -> NDArray[np.float64]:
        found = functions.over_rows(self, node, values)
        if node.kind not in GROUP_STATISTICS or not self._lent.any():
            return found
        # Lent rows enter a statistic only where it would be missing, as in their own periods.
        masked = np.where(self._lent, np.nan, values[0])
        without = functions.over_rows(self, node, [masked, *values[1:]])
        lacking = without == 0 if node.kind == "count" else np.isnan(without)
        return np.where(self._lent & lacking, found, without)

    def _lag(self, values: NDArray[np.float64], periods: int) -> NDArray[np.float64]:
        earlier = self._earlier_rows(periods)
        return np.where(earlier >= 0, np.broadcast_to(values, len(self))[earlier], np.nan)

    def _earlier_rows(self, periods: int) -> NDArray[np.int64]:
        """The position of the same firm's row so many periods back, or -1."""
        order = self._order
        keys = self._period[order]
        keys += self._unit[order] * (keys.max() + periods + 1)
        found = np.searchsorted(keys, wanted := keys - periods)
        earlier = np.full(len(self), -1)
        earlier[order] = np.where(keys[found] == wanted, order[found], -1)
        return earlier

    def _with_columns(self, columns: pd.DataFrame) -> "Panel":
        wider = copy.copy(self)
        wider._frame = self._frame.assign(**{str(name): own.array for name, own in columns.items()})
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
    def _selected(self) -> NDArray[np.bool_]:
        selected = np.ones(len(self), bool)
        for step in self._steps:
            selected[step.rows] &= step.effect != DROPPED
        return selected

    def _category(self, given: str | Sequence[str] | None) -> str | None:
        """One name for a column, a formula or several of them crossed."""
        parts = [given] if isinstance(given, str) else [str(own) for own in given or ()]
        if len(parts) < 2:
            return next(iter(parts), None)
        return "^".join(operand(own, list(self._frame.columns)) for own in parts)

    def _with_categories(self, *names: str | None) -> "Panel":
        """With a column for each of the names that is a formula."""
        columns, added = list(self._frame.columns), dict[str, Any]()
        for name in (own for own in names if own is not None and find(own, columns) is None):
            if (regrouped := regrouped_name(name)) in columns:
                added[name] = self._column(regrouped).array
                continue
            parts = [find(own, columns) for own in name.split("^")]
            codes, labels = (
                functions.crossed([self._labelled(str(own)) for own in parts])
                if all(parts)
                else functions.categories(self, self._parse(name))
            )
            added[name] = pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))
        return self._with_columns(pd.DataFrame(added)) if added else self

    def _name(self, name: str) -> str:
        return resolve(name, list(self._frame.columns))

    def _cells(self, name: str) -> "pd.Series[Any]":
        """A column with its text trimmed, and blank text missing."""
        column = self._column(name)
        if column.dtype.kind in "biufM":
            return column
        if column.dtype == object:
            return column.map(_blank_to_none)
        codes, levels = pd.factorize(column)
        cells = pd.Series([*map(_blank_to_none, levels.astype(object)), None], dtype=object)
        return pd.Series(cells.infer_objects().array.take(codes), column.index, name=column.name)

    def _column(self, name: str) -> "pd.Series[Any]":
        name = self._name(name)
        count = list(self._frame.columns).count(name)
        if count > 1:
            raise InputError(f"{count} columns are named {name!r}. Rename all but one.")
        return self._frame[name]

    def _numbers(self, name: str) -> NDArray[np.float64]:
        column = self._column(name)
        if column.name in self._ambiguous:
            raise InputError(self._ambiguous[str(column.name)])
        if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
            raise InputError(
                f"Column {name!r} holds {column.dtype} values, not plain numbers. "
                "Convert it first: a date to its year, for example."
            )
        if column.dtype.kind not in "biuf":
            cells = self._cells(name).mask(self._removed)
            column = pd.to_numeric(cells, errors="coerce")
            text = np.flatnonzero(column.isna() & cells.notna())
            if len(text) and not column.notna().any():
                raise InputError(
                    f"Column {name!r} must be numeric, but {self._describe(text[0])} holds the "
                    f"text {cells.iloc[text[0]]!r}, and no row a number. If it holds categories, "
                    "give it to --fixed-effects or --by (fixed_effects= or by= in Python)."
                )
            if len(text):
                raise InputError(
                    f"Column {name!r} must be numeric, but {self._describe(text[0])} holds the "
                    f"text {cells.iloc[text[0]]!r} ({len(text):,} such in all). Correct it or, if "
                    "it stands for a missing value, give it to --missing (missing= in read_panel)."
                )
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.where(self._removed, np.nan, numbers) if self._removed.any() else numbers

    def _categories(self, name: str) -> tuple[NDArray[np.int64], list[Any]]:
        """Codes into the sorted distinct values of a column; -1 where it is missing."""
        column = self._with_categories(name)._cells(name)
        try:
            codes, levels = pd.factorize(column, sort=True)
        except TypeError:
            codes, levels = pd.factorize(column.map(str, na_action="ignore"), sort=True)
        if self._removed.any() and column.name not in self._key_names:
            used = np.bincount(codes[~self._removed] + 1, minlength=len(levels) + 1)[1:] > 0
            codes, levels = (
                np.append(np.where(used, used.cumsum() - 1, -1), -1)[codes],
                levels[used],
            )
        labels = [
            int(level) if isinstance(level, float) and level.is_integer() else level
            for level in levels.tolist()
        ]
        return codes.astype(np.int64), labels

    def _labelled(self, name: str, as_stored: bool = False) -> tuple[NDArray[np.int64], list[Any]]:
        """`_categories`, under the value labels that a Stata file gives the codes."""
        codes, levels = self._categories(name)
        if not as_stored and len({*(written := [*map(_as_written, levels)])}) == len(levels):
            levels = written
        labels = self._value_labels.get(find(name, list(self._frame.columns)) or name, {})
        named = [labels.get(level, level) for level in levels]
        uses = Counter(map(str, named))
        pairs = zip(named, levels, strict=True)
        return codes, [
            own if uses[str(own)] == 1 or not labels else f"{own} ({code})" for own, code in pairs
        ]

    def _repeats(self) -> NDArray[np.bool_]:
        """For each row in `_order`, whether it has the firm and the period of the one before."""
        same = (np.diff(self._unit[self._order]) == 0) & (np.diff(self._period[self._order]) == 0)
        return np.append(False, same)

    def _refuse_duplicates(self) -> None:
        if not len(repeats := np.flatnonzero(self._repeats())):
            return
        first, second = self._order[repeats[0] - 1], self._order[repeats[0]]
        if rounded := self._rounded_ids():
            raise InputError(f"{self._describe(second)} repeats row {first + 1}. {rounded[0]}")
        pairs = self._frame.iloc[[first, second]].astype(str).fillna("nan").items()
        differing = [f"{name} ({' and '.join(own)})" for name, own in pairs if own.nunique() > 1]
        differing.sort(key=len)  # codes and dates say more than amounts
        how = f"They differ in {', '.join(differing[:6])}{' and more' * (len(differing) > 6)}."
        how = how if differing else "They are alike in every column."
        raise InputError(
            f"Duplicate firm-periods: {self._describe(second)} repeats row {first + 1} "
            f"({len(repeats):,} such in all). {how} "
            f"Keep one row for each {', '.join(self._key_names)} with --where or --duplicates "
            "(in Python, jaxmarkup.prepare), or choose an id or a product column that tells them "
            "apart."
        )

    def _describe(self, position: int) -> str:
        keys = (f"{name} {self._column(name).iloc[position]}" for name in self._key_names)
        return f"row {position + 1} ({', '.join(keys)})"

    @property
    def _key_names(self) -> list[str]:
        return [name for name in (self.id, self.product, self.time) if name is not None]


def _as_written(level: Any) -> Any:
    """A code such as 10.1, which single precision stores as 10.100000381."""
    single = isinstance(level, float) and abs(level) < 1e30 and float(np.float32(level)) == level
    return float(str(np.float32(level))) if single else level


def _blank_to_none(cell: Any) -> Any:
    # A no-break space or a decomposed accent must not make a second firm or group.
    if not isinstance(cell, str):
        return cell
    return unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip() or None
