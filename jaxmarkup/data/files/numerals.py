"""From cells of text to numbers, however they are spelt, without guessing."""

import contextlib
from collections.abc import Iterable, Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"]
# These could be labels, so they are missing only among numbers.
_MISSING_NUMBER = (
    r"(?i)^(\.+|\.[a-z]|[-\x{2013}\x{2014}]+|n[./]?a\.?|nan|none|null"
    r"|#(div/0|value|num|ref|null)!)$"
)
_SPACES = r"[ '\x{a0}\x{202f}\x{2009}\x{2019}]"
_OTHER = {".": ",", ",": "."}
_MAX_CODES = 10_000


def _pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(\{_OTHER[mark]}\d{{3}})+|\d{{1,3}}({_SPACES}\d{{3}})+"
    digits = rf"(\d+|{grouped})(\{mark}\d*)?|\{mark}\d+"
    return rf"(?i)^[+\-\x{{2212}}]?(({digits})(e[+-]?\d+)?|inf(inity)?)$"


def cleaned(cells: pa.Array, missing: Sequence[str] = ()) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(cells, pa.array([*MISSING, *missing])), None, cells)


def _fits(cells: pa.Array) -> dict[str, pa.Array]:
    return {mark: pc.match_substring_regex(cells, _pattern(mark)) for mark in _OTHER}


def _count(mask: pa.Array) -> int:
    return int(pc.sum(mask).as_py() or 0)


def _without_markers(cells: pa.Array) -> pa.Array:
    return pc.if_else(pc.match_substring_regex(cells, _MISSING_NUMBER), None, cells)


def decimal_marks(columns: Iterable[pa.Array]) -> set[str]:
    """The marks that some column of numbers can only be read with."""
    marks = set()
    for cells in columns:
        cells = _without_markers(cleaned(cells))
        fitting = [mark for mark, fits in _fits(cells).items() if not _count(pc.invert(fits))]
        marks |= set(fitting) if len(fitting) == 1 else set()
    return marks


def identifiers(cells: pa.Array) -> "pd.Series":
    """Ids become numbers only if that loses nothing: 007 and 7 are different firms."""
    cells = cleaned(cells)
    if _count(pc.invert(pc.match_substring_regex(cells, r"^(0|[1-9][0-9]{0,17})$"))):
        return _series(cells)
    column: pd.Series = cells.cast(pa.int64()).to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    return column


def convert(
    cells: pa.Array, missing: Sequence[str], decimal: str | None, marks: set[str], separator: str
) -> tuple["pd.Series", str | None]:
    """The column, as numbers if it can be; and a cell that could be either of two numbers.

    `marks` are the decimal marks that the file's other columns show.
    """
    text = cleaned(cells, missing)
    if decimal != "," and (plain := _plain_numbers(text, decimal == "." or separator == ",")):
        return _numbers_unless_codes(text, plain), None
    if not _count(pc.invert(pc.match_substring_regex(text, "(?i)^(true|false)$"))):
        truth = pc.equal(pc.utf8_lower(text), "true")
        return _series(truth.cast(pa.float64()) if truth.null_count else truth), None
    cells = _without_markers(text)
    fits, n_known = _fits(cells), len(cells) - cells.null_count
    counts = {mark: _count(own) for mark, own in fits.items()}
    if 2 * max(counts.values()) < n_known:
        return _series(text), None
    mark = decimal or max(counts, key=lambda own: counts[own])
    marked = pc.and_(pc.and_(*fits.values()), pc.match_substring_regex(cells, "[.,]"))
    if decimal is None and counts["."] == counts[","] and _count(marked):
        # 1.234 is either about one or about a thousand, and nothing in this column says which.
        points = _count(pc.match_substring(cells, "."))
        usual = points and (separator == "," or (separator != ";" and points == n_known))
        if len(marks) != 1 and not usual:
            return _series(text), cells.filter(marked)[0].as_py()
        mark = next(iter(marks)) if len(marks) == 1 else "."
    if _count(contrary := pc.and_not(fits[_OTHER[mark]], fits[mark])):
        return _series(text), cells.filter(contrary)[0].as_py()
    plain = pc.replace_substring_regex(cells, rf"{_SPACES}|\{_OTHER[mark]}|^\+", "")
    plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "\u2212", "-")
    plain = pc.if_else(fits[mark], plain, cells)
    if counts[mark] < n_known:
        return _series(plain), None  # whoever uses it as numbers is told of the first odd cell
    return _numbers_unless_codes(plain, _plain_numbers(plain, True)), None


def _plain_numbers(cells: pa.Array, points_are_decimal: bool) -> pa.Array | None:
    """The quick way, for most columns of most files."""
    if _count(pc.match_substring(cells, "x", ignore_case=True)):
        return None  # Arrow would read hexadecimal
    for kind in [pa.int64()] + [pa.float64()] * points_are_decimal:
        with contextlib.suppress(pa.ArrowInvalid):
            return cells.cast(kind)
    return None


def _numbers_unless_codes(text: pa.Array, numbers: pa.Array) -> "pd.Series":
    """Industries 011 and 11, or 10.1 and 10.10, stay text, so that they stay apart."""
    if len(pc.unique(numbers[:100_000])) > _MAX_CODES:
        return _series(numbers)
    spellings = pc.unique(pc.replace_substring_regex(pc.unique(text), r"\.0*$", ""))
    return _series(text if len(spellings) > len(pc.unique(numbers)) else numbers)


def _series(cells: pa.Array) -> "pd.Series":
    column: pd.Series = cells.to_pandas()
    return column


def ambiguity(name: str, cell: str) -> str:
    return (
        f"In the column {name!r}, it is unclear whether {cell!r} has a decimal mark or a thousands "
        "separator. Say which mark is decimal, with --decimal (decimal= in Python) and . or , and "
        "use it throughout."
    )
