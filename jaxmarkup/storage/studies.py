"""Monte Carlo studies from their records."""

import pandas as pd

from jaxmarkup.auditing.result import Audit
from jaxmarkup.results.formats.archive import Reader, Record
from jaxmarkup.results.formats.values import decode, read_column, read_frame
from jaxmarkup.simulation.cells import Cell
from jaxmarkup.simulation.economies import Economy
from jaxmarkup.simulation.study import CELL_TABLES, OPTIONAL_TABLES, Study
from jaxmarkup.storage.specifications import read_economy, read_model


def read_study(record: Record, reader: Reader, economy: Economy | None) -> Study:
    cells = [
        Cell(
            point=decode(cell["point"]),
            model=cell["model"],
            status=read_column(cell["status"], reader).to_numpy(object),
            **{name: read_frame(cell[name], reader) for name in CELL_TABLES},
            truth=pd.Series(decode(cell["truth"]), dtype=float),
            notes=dict(cell["notes"]),
            group=cell.get("group"),
            **{name: read_frame(cell[name], reader) for name in OPTIONAL_TABLES if name in cell},
        )
        for cell in record["cells"]
    ]
    return Study(
        economy or read_economy(record["economy"]),
        {name: read_model(model) for name, model in record["models"].items()},
        tuple(cells),
        record["replications"],
        record["seed"],
        record.get("by"),
        dict(record["versions"]),
    )


def read_audit(record: Record, reader: Reader) -> Audit:
    return Audit(
        **vars(read_study(record, reader, None)),
        _subject=record["subject"],
        _cases=read_frame(record["cases"], reader),
        _match=read_frame(record["match"], reader),
        _notes=tuple(record["notes"]),
    )
