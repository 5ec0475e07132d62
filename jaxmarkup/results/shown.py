"""How a fit, a bootstrap and a posterior print, which they do alike."""

from abc import abstractmethod

from jaxmarkup.formats.grids import element
from jaxmarkup.results import pages
from jaxmarkup.results.draws import Resampled
from jaxmarkup.results.grouped import FEW_GROUPS, Grouped
from jaxmarkup.results.overview import verdict_notes, warnings_of
from jaxmarkup.results.result import Saved
from jaxmarkup.results.tables import Interval
from jaxmarkup.results.text import describe_fit, inference_notes


class Shown(Saved):
    @property
    @abstractmethod
    def _parts(self) -> tuple[Grouped, Resampled | None]:
        """The estimates, and any bootstrap draws around them."""

    def __repr__(self) -> str:
        return describe_fit(*self._parts)

    @property
    def _title(self) -> str:
        return self._parts[0].model._title

    @property
    def _concise_warnings(self) -> list[str]:
        return warnings_of(*self._parts, concise=True)

    def _html(self, level: float = 0.95, interval: Interval = "percentile") -> str:
        return pages.details(*self._parts, level, interval)

    @property
    def _preface(self) -> tuple[str, list[str]]:
        fit, bootstrap = self._parts
        lead = fit._lead_html(0.95)
        if len(fit._groups) > FEW_GROUPS:
            return lead + pages.overview(fit, bootstrap, "percentile"), verdict_notes(fit)
        return lead + element(" ".join(inference_notes(fit, bootstrap, "percentile"))), []
