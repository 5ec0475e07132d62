"""From cells of text to numbers, however they are spelt, without guessing."""

import contextlib
from collections.abc import Iterable, Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"]
# These could be labels, so they are missing only among numbers.
_MISSING_NUMBER = (
    r"(?i)^(\.+|\.[a-z]|[-\x{2013}\x{2014}]+|n[./]?a\.?|n\.s\.|nan|none|null"
    r"|#(div/0|value|num|ref|null)!)$"
)
_SPACES = r"[ '\x{a0}\x{202f}\x{2009}\x{2019}]"
_OTHER = {".": ",", ",": "."}
_MAX_CODES = 10_000
# Industries such as 10.11, and months such as 12.2010, have a point that is no decimal mark.
_CODE = r"^(\d\d\.\d\d?|\d\d?\.(19|20)\d\d|(19|20)\d\d\.\d\d?)$"
# One cell may be a typing error, and cannot decide how to read this many others.
_MANY_CELLS = 100


def _pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(\{_OTHER[mark]}\d{{3}})+|\d{{1,3}}({_SPACES}\d{{3}})+"
    digits = rf"(\d+|{grouped})(\{mark}\d*)?|\{mark}\d+"
    return rf"(?i)^[+\-\x{{2212}}]?(({digits})(e[+-]?\d+)?|inf(inity)?)$"


def cleaned(cells: pa.Array, missing: Sequence[str] = ()) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    known = pc.if_else(pc.is_in(cells, pa.array([*MISSING, *missing])), None, cells)
    # Among other codes of two capitals, NA is Namibia or North America.
    if "NA" not in missing and _count(namibia := pc.equal(cells, "NA")):
        codes = _count(pc.match_substring_regex(known, "^[A-Z]{2}$"))
        if 2 * codes > len(known) - known.null_count:
            return pc.if_else(namibia, cells, known)
    return known


def _all(cells: pa.Array, pattern: str) -> bool:
    """Whether there are cells, and each matches."""
    return bool(pc.all(pc.match_substring_regex(cells, pattern)).as_py())


def _fits(cells: pa.Array) -> dict[str, pa.Array]:
    return {mark: pc.match_substring_regex(cells, _pattern(mark)) for mark in _OTHER}


def _count(mask: pa.Array) -> int:
    return int(pc.sum(mask).as_py() or 0)


def _without_markers(cells: pa.Array) -> pa.Array:
    return pc.if_else(pc.match_substring_regex(cells, _MISSING_NUMBER), None, cells)


def are_numbers(cells: Sequence[str], missing: Sequence[str]) -> list[bool | None]:
    """For each cell, True if it is a number, False if it is other text, and None if missing."""
    known = _without_markers(cleaned(pa.array(cells, pa.string()), missing))
    found: list[bool | None] = pc.or_(*_fits(known).values()).to_pylist()
    return found


def decimal_marks(columns: Iterable[pa.Array]) -> set[str]:
    """The marks that some column of numbers can only be read with."""
    marks = set()
    for cells in columns:
        cells = _without_markers(cleaned(cells))
        fits = _fits(cells)
        fitting = [mark for mark, fit in fits.items() if not _count(pc.invert(fit))]
        if len(fitting) == 1 and not _all(cells, _CODE) and not _lone_evidence(cells, fits):
            marks.add(fitting[0])
    return marks


def _either_way(cells: pa.Array, fits: dict[str, pa.Array]) -> pa.Array:
    return pc.and_(pc.and_(*fits.values()), pc.match_substring_regex(cells, "[.,]"))


def _lone_evidence(cells: pa.Array, fits: dict[str, pa.Array]) -> str | None:
    """The one cell that shows a decimal mark, if many others could be read either way."""
    telling = cells.filter(pc.xor(*fits.values()))
    alone = len(telling) == 1 and _count(_either_way(cells, fits)) >= _MANY_CELLS
    return str(telling[0].as_py()) if alone else None


def identifiers(cells: pa.Array) -> pd.Series:
    """Ids become numbers only if that loses nothing: 007 and 7 are different firms."""
    cells = cleaned(cells)
    if _count(pc.invert(pc.match_substring_regex(cells, r"^(0|[1-9][0-9]{0,17})(\.0+)?$"))):
        return _series(cells)
    cells = pc.replace_substring_regex(cells, r"\.0+$", "")  # as pandas writes beside a missing id
    column: pd.Series = cells.cast(pa.int64()).to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    return column


def convert(
    cells: pa.Array, missing: Sequence[str], decimal: str | None, marks: set[str], separator: str
) -> tuple[pd.Series, str | None]:
    """The column, as numbers if it can be; and a cell that could be either of two numbers.

    `marks` are the decimal marks that the file's other columns show.
    """
    text = cleaned(cells, missing)
    points_are_decimal = decimal == "." or (separator == "," and marks != {","})
    if decimal != "," and (plain := _plain_numbers(text, points_are_decimal)):
        return _numbers_unless_codes(text, plain), None
    if not _count(pc.invert(pc.match_substring_regex(text, "(?i)^(true|false)$"))):
        truth = pc.equal(pc.utf8_lower(text), "true")
        return _series(truth.cast(pa.float64()) if truth.null_count else truth), None
    cells = _without_markers(text)
    fits, n_known = _fits(cells), len(cells) - cells.null_count
    counts = {mark: _count(fit) for mark, fit in fits.items()}
    if 2 * max(counts.values()) < n_known:
        return _series(text), None
    mark = decimal or max(counts, key=lambda candidate: counts[candidate])
    marked, lone = _either_way(cells, fits), _lone_evidence(cells, fits)
    if decimal is None and (lone or counts["."] == counts[","]) and _count(marked):
        # 1.234 is either about one or about a thousand, and this column does not say which.
        points = _count(pc.match_substring(cells, "."))
        usual = points and (separator == "," or (separator != ";" and points == n_known))
        if len(marks) != 1 and not usual:
            return _series(text), lone or cells.filter(marked)[0].as_py()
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
    # Arrow would read hexadecimal integers too, and is slow to refuse a cell.
    if not _count(pc.invert(pc.ascii_is_decimal(pc.ascii_ltrim(cells, "-")))):
        with contextlib.suppress(pa.ArrowInvalid):
            return cells.cast(pa.int64())
    if points_are_decimal:
        with contextlib.suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64())
    return None


def _numbers_unless_codes(text: pa.Array, numbers: pa.Array) -> pd.Series:
    """Industries such as 0111 and 10.10 stay text, so that they keep their zeros and stay apart."""
    if len(pc.unique(numbers[:100_000])) > _MAX_CODES:
        return _series(numbers)
    spellings = pc.unique(pc.replace_substring_regex(pc.unique(text), r"\.0*$", ""))
    padded = _count(pc.match_substring_regex(spellings, r"^0\d"))
    if _all(spellings, r"^\d\d\.\d\d?$") and _count(pc.ends_with(spellings, "0")):
        # Unlike an amount, a firm's code repeats from row to row.
        padded |= 2 * _count(pc.equal(text[1:], text[:-1])) > len(text)
    return _series(text if padded or len(spellings) > len(pc.unique(numbers)) else numbers)


def _series(cells: pa.Array) -> pd.Series:
    column: pd.Series = cells.to_pandas()
    return column


def ambiguity(name: str, cell: str) -> str:
    return (
        f"In the column {name!r}, it is unclear whether {cell!r} has a decimal mark or a thousands "
        "separator. Say which mark is decimal, with --decimal (decimal= in Python) and . or , and "
        "use it throughout."
    )
