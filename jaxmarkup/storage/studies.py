"""Monte Carlo studies from their records."""

from typing import Any

import pandas as pd

from jaxmarkup.formats.archive import Reader
from jaxmarkup.formats.values import (
    decode,
    read_column,
    read_frame,
)
from jaxmarkup.simulation.cells import Cell
from jaxmarkup.simulation.economies import Economy
from jaxmarkup.simulation.study import CELL_TABLES, Study
from jaxmarkup.storage.specifications import read_economy, read_model


def read_study(record: dict[str, Any], reader: Reader, economy: Economy | None) -> Study:
    cells = [
        Cell(
            point=decode(own["point"]),
            model=own["model"],
            status=read_column(own["status"], reader).to_numpy(object),
            **{name: read_frame(own[name], reader) for name in CELL_TABLES},
            truth=pd.Series(decode(own["truth"]), dtype=float),
            notes=dict(own["notes"]),
        )
        for own in record["cells"]
    ]
    return Study(
        economy or read_economy(record["economy"]),
        {name: read_model(own, reader.version) for name, own in record["models"].items()},
        tuple(cells),
        record["replications"],
        record["seed"],
        dict(record["versions"]),
    )
