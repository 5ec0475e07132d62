"""Opening a saved result."""

import os
import zipfile
from typing import Any

from jaxmarkup.analysis.captions import read_captioned
from jaxmarkup.data.files.reading import existing_file
from jaxmarkup.errors import InputError
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.results.formats.archive import NewerFormat, Reader
from jaxmarkup.simulation.economies import Economy
from jaxmarkup.storage import fits, older, posteriors, studies

_READERS = {
    "fit": fits.read_fit,
    "bootstrap": fits.read_bootstrap,
    "posterior": posteriors.read_posterior,
    "markups": posteriors.read_markups,
}


def load(
    path: str | os.PathLike[str], *, model: Model | None = None, economy: Economy | None = None
) -> Any:
    """Open the result that `save` wrote. No code in the file is run.

    Parameters
    ----------
    path
        The file.
    model
        The fit's model, if it holds a function of your own and you will compute more from it.
    economy
        Likewise for a study's economy.
    """
    file = existing_file(path)
    try:
        with zipfile.ZipFile(file) as archive:
            reader = Reader(archive, file)
            older.upgrade(reader.document)
            kind, record = reader.document["kind"], reader.document["result"]
            if kind == "table":
                return read_captioned(record, reader)
            if kind == "audit":
                return studies.read_audit(record, reader)
            if kind == "study":
                return studies.read_study(record, reader, economy)
            return _READERS[kind](record, reader, model)
    except NewerFormat:
        raise
    except Exception as error:  # damage may surface anywhere, as any type
        raise InputError(
            f"{file.name!r} is damaged, or is not a result that jaxmarkup saved "
            f"({type(error).__name__}: {error}). Copy it again, or repeat the run."
        ) from error
