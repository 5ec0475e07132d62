"""What every result can do besides give tables."""

import os
from abc import ABC, abstractmethod
from contextlib import closing

from jaxmarkup.atomic import writing_to
from jaxmarkup.results.formats.archive import Record, Writer
from jaxmarkup.results.formats.grids import element
from jaxmarkup.results.tables import Interval


class Displayed(ABC):
    @property
    @abstractmethod
    def warnings(self) -> list[str]: ...

    @property
    def _concise_warnings(self) -> list[str]:
        """For many groups, each kind once."""
        return self.warnings

    @property
    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _html(self, level: float = 0.95, interval: Interval = "percentile") -> str:
        """The estimates in full."""

    @property
    def _preface(self) -> tuple[str, list[str]]:
        """What a notebook shows first, and any notes that go beside the warnings."""
        return "", []

    def _repr_html_(self) -> str:
        top, notes = self._preface
        notes = notes + [f"Warning: {message}" for message in self._concise_warnings]
        listed = f"<ul>{''.join(element(note, 'li') for note in notes)}</ul>" if notes else ""
        body = element(self._title, "strong") + top + listed + self._html()
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


class Saved(Displayed):
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it atomically to a file, such as `acf.jaxmarkup`, which `jaxmarkup.load` opens.

        The file of a fit or a bootstrap holds the panel's data too.
        """
        with writing_to(path) as stream, closing(Writer(stream)) as writer:
            kind, record = self._record(writer)
            writer.finish({"kind": kind, "result": record})

    @abstractmethod
    def _record(self, writer: Writer) -> tuple[str, Record]: ...
