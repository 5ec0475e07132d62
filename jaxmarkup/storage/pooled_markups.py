"""A result of `markups` from format version 3, which had the pooled model and no headline."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from jaxmarkup.analysis.accounts.headline import Headline
from jaxmarkup.analysis.accounts.methods import Path
from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.errors import InputError
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.formats.grids import element
from jaxmarkup.results.formats.text import paragraph
from jaxmarkup.results.posterior import Posterior


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PooledMarkups(Markups):
    """It shows the methods, and is otherwise a plain posterior."""

    _growth_unit = "period"

    def observations(self, *names: str | Sequence[str], level: float = 0.95) -> pd.DataFrame:
        return Posterior.observations(self, *names, level=level)

    @property
    def _accounts(self) -> tuple[Accounts, Headline]:
        raise InputError(
            "This result was saved by a release that had no headline. Its numbers are in "
            "specifications(); run markups again for the headline."
        )

    @property
    def _shows_headline(self) -> bool:
        return False

    @property
    def _shows_methods(self) -> bool:
        return bool(self._paths)

    @property
    def _time(self) -> tuple[Floats, float]:
        return self._periods.astype(float), 1.0

    def _against_main(self, path: Path, markup: float, main: float) -> dict[str, float | str]:
        return {"pooled_markup": main}

    def _widening(self, level: float) -> float:
        return 1.0

    @property
    def _inference_notes(self) -> list[str]:
        return super(Markups, self)._inference_notes

    @property
    def _preface(self) -> tuple[str, list[str]]:
        return super(Markups, self)._preface

    def _lead_lines(self, level: float) -> list[str]:
        if not self._paths:
            return []
        return [*self._method_lines(level), "", *paragraph(self.identification), ""]

    def _lead_html(self, level: float) -> str:
        return self._method_html(level) + element(self.identification) if self._paths else ""
