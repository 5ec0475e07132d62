"""The paths and the headline of a `markups` result, as the records of a saved file."""

from collections.abc import Mapping

import numpy as np

from jaxmarkup.analysis.accounts.headline import Headline
from jaxmarkup.analysis.accounts.methods import Path
from jaxmarkup.models.accounts.industry import Reweighted
from jaxmarkup.results.formats.archive import Reader, Record, Writer
from jaxmarkup.results.formats.values import decode, encode

_ARRAYS = "draws", "reference", "scale_profile", "readings", "coverage", "sales_shares"


def write_markups(paths: Mapping[str, Path], headline: Headline | None, writer: Writer) -> Record:
    def written(value: object) -> object:
        if isinstance(value, Path | Headline | Reweighted):
            return {name: written(part) for name, part in value._asdict().items()}
        return writer.array(value) if isinstance(value, np.ndarray) else encode(value)

    return {
        "paths": {method: written(path) for method, path in paths.items()},
        "headline": written(headline),
    }


def read_paths(record: Record, reader: Reader) -> dict[str, Path]:
    def path(fields: Record) -> Path:
        return Path(**_read(fields, reader) | {"estimates": reader.array(fields["estimates"])})

    return {method: path(fields) for method, fields in record["paths"].items()}


def read_headline(record: Record, reader: Reader) -> Headline | None:
    if (fields := record["headline"]) is None:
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
