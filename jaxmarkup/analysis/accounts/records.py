"""The paths and the headline of a `markups` result, as the records of a saved file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmarkup.analysis.accounts.headline import Headline
from jaxmarkup.analysis.accounts.methods import Path
from jaxmarkup.formats.archive import Reader, Writer
from jaxmarkup.formats.values import decode, encode
from jaxmarkup.models.accounts.industry import Reweighted
from jaxmarkup.results.records import Record

_ARRAYS = "draws", "reference", "scale_profile", "readings", "coverage", "sales_shares"


def write_markups(paths: Mapping[str, Path], headline: Headline | None, writer: Writer) -> Record:
    def written(value: Any) -> Any:
        if isinstance(value, Path | Headline | Reweighted):
            return {name: written(part) for name, part in value._asdict().items()}
        return writer.array(value) if isinstance(value, np.ndarray) else encode(value)

    return {
        "paths": {method: written(path) for method, path in paths.items()},
        "headline": written(headline),
    }


def read_paths(record: Record, reader: Reader) -> dict[str, Path]:
    def path(fields: Record) -> Path:
        if reader.version == 3:
            fields["reference"] = fields.pop("pooled")
        return Path(**_read(fields, reader) | {"estimates": reader.array(fields["estimates"])})

    return {method: path(fields) for method, fields in record["paths"].items()}


def read_headline(record: Record, reader: Reader) -> Headline | None:
    if (fields := record.get("headline")) is None:
        return None
    parts: Record = {
        name: (part := fields.pop(name)) and Reweighted(**_read(part, reader))
        for name in ("whole", "without_extremes")
    }
    return Headline(**_read(fields, reader), **parts)


def _read(fields: Record, reader: Reader) -> Record:
    return {
        name: reader.array(value) if name in _ARRAYS and value else decode(value)
        for name, value in fields.items()
    }
