"""The steps from raw data to a panel, in their order."""

import dataclasses
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from jaxmarkup.data.files import reading
from jaxmarkup.data.files.reading import as_texts
from jaxmarkup.data.files.request import Loaded, Request
from jaxmarkup.data.panels.frames import as_pandas, named_index_as_columns
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.steps import regrouped_name
from jaxmarkup.data.preparation import filters, grouping
from jaxmarkup.data.preparation.additions import Additions, Reach
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError, require_count

Texts = str | Sequence[str]
_FILE_OPTIONS = "missing", "sheet", "decimal", "encoding", "table"


@as_declared
def prepare(
    data: object,
    *,
    id: str | None = None,
    time: str | None = None,
    merge: object = (),
    derive: Mapping[str, str] | Texts = (),
    where: Texts = (),
    duplicates: str = "error",
    trim: Texts = (),
    winsorize: Texts = (),
    tails: float = 1.0,
    tails_by: Texts = (),
    by: Texts | None = None,
    switchers: str = "keep",
    min_firms: int | None = None,
    small_groups: str = "gather",
    columns: Iterable[str] | None = None,
    **options: Any,
) -> Panel:
    """A panel from raw data. The steps run in this order, and every fit's account counts them.

    Parameters
    ----------
    data
        A file, several with the same columns, a table or a `Panel`.
    id, time
        As in `Panel`.
    merge
        A table of deflators or other columns, joined by the columns that it shares with the panel.
    derive
        A new column, as in "sector = digits(nace, 2)". Later steps and any model can use it.
    where
        A condition that a row must satisfy, such as "sales > 0". The other rows enter nothing,
        except that "year >= 1995", on time alone, leaves the earlier periods as lags.
    duplicates
        Which of a firm's rows for one period to keep: first, last, largest:COLUMN, or none of them
        (drop). By default they are an error.
    trim
        Drop the rows in both tails of this formula.
    winsorize
        Pull in both tails of this column.
    tails
        The percentage in each tail.
    tails_by
        Find the tails within each value of this column, such as the year.
    by
        The groups that the next three are about. Give the same to the model's `fit`.
    switchers
        A firm that changes group is left so (keep), or gets its first, last or commonest one.
    min_firms
        A group needs this many firms.
    small_groups
        Smaller groups become one (gather), or are set aside (drop).
    columns
        From a file, load only what these formulas and the steps need.
    **options
        Those of `read_panel`.
    """
    tables = _tables(merge, options)
    derived = _derivations(derive)
    conditions, trims, pulled, within = (
        _texts(given) for given in (where, trim, winsorize, tails_by)
    )
    _require_options(tails, trims + pulled, within, by, switchers, min_firms, small_groups)
    ranking = filters.rule_and_column(duplicates)[1]
    for_steps = (
        *derived.values(),
        *conditions,
        *trims,
        *pulled,
        *within,
        *_texts(by),
        *_texts(ranking),
    )
    elsewhere = *derived, *(name for table in tables.values() for name in table.frame.columns)
    elsewhere += (regrouped_name("^".join(_texts(by))),) if by else ()
    formulas = None if columns is None else (*as_texts(columns), *for_steps)
    panel = _panel(data, id, time, formulas, elsewhere, options)

    additions, outdated = Additions(panel, tables, derived), panel._period_notes()
    earlier, later = _in_order(conditions, additions)
    panel = _filtered(panel, earlier, additions)
    if panel._repeats().any():
        ranked = additions.needed_by(panel, ranking) if ranking else panel
        panel = panel._after(filters.spare_duplicates(ranked, duplicates))
        reading.refuse_duplicates(panel, lambda: _panel(data, id, time, None, (), options))
    panel = additions.all(_filtered(panel, later, additions))
    cell = panel._category(within)
    panel = filters.trimmed(panel, trims, tails, cell)
    for column in pulled:
        panel = filters.winsorized(panel, column, tails, cell)
    if group := panel._category(by):
        is_formula = "^" in group or panel._find(group) is None
        panel = panel._with_categories(group)
        if switchers != "keep":
            panel = grouping.with_one_group(panel, group, switchers)
        if min_firms is not None:
            panel = grouping.without_small_groups(panel, group, min_firms, small_groups)
        if is_formula and (switchers != "keep" or min_firms is not None):
            panel = panel._with_columns(panel._column(group).to_frame(regrouped_name(group)))

    record = {
        "merge": tuple(tables),
        "derive": tuple(f"{name} = {text}" for name, text in derived.items()),
        "where": conditions,
        "duplicates": duplicates != "error" and duplicates,
        "trim": trims,
        "winsorize": pulled,
        "tails": bool(trims + pulled) and tails,
        "tails_by": within,
        "switchers": switchers != "keep" and switchers,
        "min_firms": min_firms,
        "small_groups": min_firms and small_groups,
    }
    panel = panel._after(())
    panel._source = panel._source | {name: value for name, value in record.items() if value}
    notes = [note for note in panel._notes if note not in outdated]
    panel._notes = tuple(dict.fromkeys([*notes, *panel._period_notes(), *_split_firms(panel)]))
    return panel


def _in_order(conditions: Sequence[str], additions: Additions) -> tuple[list[str], list[str]]:
    """The conditions before the duplicates are settled, and after, from the first that has a lag.

    Those on a row's own values lead, so that a row which they drop enters no median and no lag.
    """
    reach = {condition: additions.reach(condition) for condition in conditions}
    ordered = sorted(conditions, key=lambda condition: min(reach[condition], Reach.GROUP))
    lagging = (at for at, condition in enumerate(ordered) if reach[condition] == Reach.FIRM)
    first = next(lagging, len(ordered))
    return ordered[:first], ordered[first:]


def _filtered(panel: Panel, conditions: Sequence[str], additions: Additions) -> Panel:
    for condition in conditions:
        lends = additions.reach(condition) == Reach.TIME and panel.product is None
        wider = additions.needed_by(panel, condition, final=True)
        panel = panel._after(filters.failing(wider, condition, lends))
    return panel


def _split_firms(panel: Panel) -> list[str]:
    """Inputs are the whole firm's, so it matters that only some of its products are left."""
    if panel.product is None or not panel._removed.any():
        return []
    keys = {"firm": panel._firm, "time": panel._categories(panel.time)[0], "unit": panel._unit}
    rows = pd.DataFrame(keys).assign(gone=panel._removed)[panel._unit >= 0]
    gone = rows.groupby([*keys])["gone"].all().groupby(["firm", "time"])
    if not (count := np.sum(gone.any() & ~gone.all())):
        return []
    return [
        f"In {count:,} firm-periods only some products are dropped, and the others are taken to "
        "use all of the firm's inputs. To drop whole firm-periods, give a condition such as "
        f'"sum(x <= 0, {panel.id}, {panel.time}) == 0".'
    ]


def _texts(given: object) -> tuple[str, ...]:
    return () if given is None else tuple(dict.fromkeys(as_texts(given)))


def _require_options(
    tails: float,
    tailed: Sequence[str],
    within: Sequence[str],
    by: Texts | None,
    switchers: str,
    min_firms: int | None,
    small_groups: str,
) -> None:
    if not (isinstance(tails, numbers.Real) and 0 < tails < 50):
        raise InputError(f"tails is the percentage at each end, above 0 and below 50, not {tails}.")
    if not tailed and (within or tails != 1):
        raise InputError("tails and tails_by need something to cut. Give trim or winsorize.")
    choices = {"switchers": grouping.SWITCHERS, "small_groups": grouping.SMALL_GROUPS}
    for (name, allowed), value in zip(choices.items(), (switchers, small_groups), strict=True):
        if value not in allowed:
            raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}.")
    if min_firms is not None:
        require_count("min_firms", min_firms, 1)
    if not by and (switchers != "keep" or min_firms is not None):
        raise InputError("switchers and min_firms are about groups. Give by.")


def _is_path(data: object) -> TypeGuard[reading.Paths]:
    parts = data if isinstance(data, list | tuple) else [data]
    return all(isinstance(part, str | os.PathLike) for part in parts)


def _panel(
    data: object,
    id: str | None,
    time: str | None,
    formulas: tuple[str, ...] | None,
    elsewhere: tuple[str, ...],
    options: dict[str, Any],
) -> Panel:
    keys = {name: options.get(name) for name in ("product", "frequency", "every")}
    allowed = [] if isinstance(data, Panel) else [*keys]
    if _is_path(data):
        allowed += [*_FILE_OPTIONS, "wide"]
    for name in set(options) - set(allowed):
        raise InputError(f"prepare takes no option {name} for these data. Leave it out.")
    if isinstance(data, Panel):
        return data
    keys |= {"id": id, "time": time}
    if not _is_path(data):
        return Panel._with_duplicates(data, **keys)
    if id is None or time is None:
        raise InputError("Name the firm and the period columns, as id= and time=.")
    request = dataclasses.replace(
        _request(options, _FILE_OPTIONS),
        identifiers=(id, *_texts(keys["product"])),
        time=time,
        formulas=formulas,
        elsewhere=elsewhere,
    )
    return reading.panel_from(data, request, bool(options.get("wide")), keys)


def _request(options: dict[str, Any], wanted: Sequence[str]) -> Request:
    given = {name: options[name] for name in wanted if name in options}
    given["missing"] = as_texts(options.get("missing", ()))
    return Request(**given)


def _tables(merge: object, options: dict[str, Any]) -> dict[str, Loaded]:
    tables = {}
    for number, table in enumerate(merge if isinstance(merge, list | tuple) else [merge], 1):
        if isinstance(table, str | os.PathLike):
            name = Path(table).name
            title = f"{name} ({number})" if name in tables else name
            tables[title] = reading.load(table, _request(options, ("decimal", "encoding")))
        else:
            tables[f"table {number}"] = Loaded(named_index_as_columns(as_pandas(table, [])))
    return tables


def _derivations(derive: Mapping[str, str] | Texts) -> dict[str, str]:
    given = (
        derive.items()
        if isinstance(derive, Mapping)
        else [entry.split("=", 1) for entry in _texts(derive)]
    )
    derived = {}
    for pair in given:
        name, text = (str(side).strip() for side in (*pair, "")[:2])
        if not (name.isidentifier() and text) or text.startswith("=") or name in derived:
            raise InputError(
                f'derive takes a new name and a formula, as in "size = log(sales)", not '
                f"{'='.join(map(str, pair))!r}."
            )
        derived[name] = text
    return derived
