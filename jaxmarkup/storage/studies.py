"""Monte Carlo studies as records."""

from typing import Any

import pandas as pd

from jaxmarkup.simulation.economies import Economy
from jaxmarkup.simulation.study import Cell, Study
from jaxmarkup.storage.archive import Reader, Writer
from jaxmarkup.storage.specifications import read_economy, read_model, write_specification
from jaxmarkup.storage.values import (
    decode,
    encode,
    read_column,
    read_frame,
    write_column,
    write_frame,
)

_TABLES = "estimates", "std_errors", "details"


def write_study(study: Study, writer: Writer) -> dict[str, Any]:
    return {
        "economy": write_specification(study.economy),
        "models": {name: write_specification(model) for name, model in study.models.items()},
        "replications": study.replications,
        "seed": study.seed,
        "versions": study._versions,
        "cells": [
            {
                "point": encode(cell.point),
                "model": cell.model,
                "status": write_column(cell.status, writer),
                **{name: write_frame(getattr(cell, name), writer) for name in _TABLES},
                "truth": encode(cell.truth.to_dict()),
                "notes": cell.notes,
            }
            for cell in study._cells
        ],
    }


def read_study(record: dict[str, Any], reader: Reader, economy: Economy | None) -> Study:
    cells = [
        Cell(
            point=decode(own["point"]),
            model=own["model"],
            status=read_column(own["status"], reader).to_numpy(object),
            **{name: read_frame(own[name], reader) for name in _TABLES},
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
