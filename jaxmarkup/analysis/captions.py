"""What a table of results carries with it, so that it can be printed without its fit."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TypeVar

import pandas as pd

from jaxmarkup.atomic import writing_to
from jaxmarkup.results.contract.identity import kind_of
from jaxmarkup.results.fit import Fit, Result
from jaxmarkup.results.formats.archive import Reader, Record, Writer
from jaxmarkup.results.formats.values import decode, encode, read_frame, write_frame
from jaxmarkup.results.names import Names, sample_note

CAPTION = "caption"  # the key in a frame's `attrs`

Frame = TypeVar("Frame", bound=pd.DataFrame)


def captioned(
    table: Frame, result: Result, level: float, of: str, notes: Sequence[str] = (), **facts: str
) -> Frame:
    """`of` is the variable, and `facts` stand at the foot of a column."""
    unit, kind = result.cluster or result._panel.id, kind_of(result.model)
    source = f"The firms' values come from {'their accounts' if kind == 'Accounts' else kind}"
    drawn = f", which every draw estimates again. The draws are clustered by {unit}."
    about = [source + ("." if isinstance(result, Fit) else drawn), sample_note(result)]
    if kind == "Accounts":
        about.append("A markup is relative to the scale, which accounts do not show.")
    table.attrs[CAPTION] = {
        "of": of,
        "level": level,
        "columns": dict(Names.of(result).columns),
        "notes": [*notes, *about, *result._weighting_notes],
        "facts": facts,
    }
    return table


def save_captioned(table: pd.DataFrame, path: Path) -> None:
    """For `jaxmarkup table` and `jaxmarkup plot`."""
    with writing_to(path) as stream, closing(Writer(stream)) as writer:
        record = {
            "table": write_frame(pd.DataFrame(table), writer),
            CAPTION: encode(table.attrs[CAPTION]),
        }
        writer.finish({"kind": "table", "result": record})


def read_captioned(record: Record, reader: Reader) -> pd.DataFrame:
    table = read_frame(record["table"], reader)
    table.attrs[CAPTION] = decode(record[CAPTION])
    return table
