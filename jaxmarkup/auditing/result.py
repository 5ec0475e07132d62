"""The result of `audit`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxmarkup.auditing import wording
from jaxmarkup.auditing.threats import THREATS
from jaxmarkup.auditing.verdicts import TREND
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import family
from jaxmarkup.results.formats.archive import Record, Writer
from jaxmarkup.results.formats.grids import Grid, element, html, text_lines
from jaxmarkup.results.formats.text import paragraph, warning_lines
from jaxmarkup.results.formats.values import write_frame
from jaxmarkup.results.tables import Interval, require_level
from jaxmarkup.simulation.study import Study

YOURS = "yours"
LARGEST_GAP = 3.0  # of any moment, in its tolerances
_MARKUPS = "median_markup", "markup"
# A threat is harmful if it is clear that the bias is larger, or the coverage so much too low.
_HARMLESS_BIAS, _HARMLESS_SHORTFALL = 0.05, 0.05
_KEYS = ["group", "threat"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Audit(Study):
    """The result of `audit`. It has a `Study`'s tables, in which the fit's model is `yours`."""

    _subject: str
    _cases: pd.DataFrame  # by case
    _match: pd.DataFrame
    _notes: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join(self._lines() + warning_lines(self.warnings))

    @property
    def warnings(self) -> list[str]:
        """Where the simulation departs from the fit."""
        return list(self._notes)

    @property
    def _concise_warnings(self) -> list[str]:
        return self.warnings

    def findings(self, level: float = 0.95) -> pd.DataFrame:
        """For each group, threat and main estimate: the bias and coverage, and their errors.

        `markup_trend` is in percent a period, and one less its coverage is how often a trend is
        found where there is none. `warned` is how often the verdict was worse than `sound`.
        """
        table = self._main(level)
        return table[table["model"] == YOURS].drop(columns="model").reset_index(drop=True)

    def threats(self, level: float = 0.95) -> pd.DataFrame:
        """For each group and threat, from the most harmful: its size, and what did better.

        `harm` is the largest bias of an elasticity, of the log markup or of its whole change.
        `matched` is false where the data speak against the threat.
        """
        rows = []
        for _, models in self._main(level).groupby(_KEYS, dropna=False, sort=False):
            yours = models[models["model"] == YOURS]
            worst = yours.sort_values("harm", na_position="first").iloc[-1]
            trend = yours[yours["term"] == TREND]["coverage"]
            row = worst[[*_KEYS, "size", "matched", "term", "bias", "harm", "warned"]].to_dict()
            row |= {"coverage": yours[yours["term"] != TREND]["coverage"].min()}
            row |= {"false_trend": 1 - trend.mean(), "harmful": yours["harmed"].any()}
            rows.append(row | {"better": _better(models, yours) if row["harmful"] else ""})
        table = pd.DataFrame(rows).sort_values("harm", ascending=False, ignore_index=True)
        about = table["threat"].map(THREATS)
        return table.assign(
            meaning=[one.meaning for one in about], source=[one.source for one in about]
        )

    def match(self) -> pd.DataFrame:
        """Each moment in the data and in each economy. A `gap` beyond three is a poor match."""
        return self._match.join(self._cases[_KEYS], on="case", how="inner")[
            [*_KEYS, *self._match.columns[1:]]
        ]

    def settings(self) -> pd.DataFrame:
        """The fitted economy of each group and threat, by the names of `SurveyEconomy`."""
        return self._cases.reset_index(drop=True)

    @as_declared
    def frame(self, replication: int, **settings: object) -> pd.DataFrame:
        """One simulated panel, under `threat=` and of `group=`, with the economy's columns."""
        cases = self._cases
        for name, value in settings.items():
            cases = cases[cases[name] == value] if name in _KEYS else cases[:0]
        if cases.empty:
            raise InputError("Give threat= and group= as the table of threats has them.")
        return self._drawn(replication, {"case": float(cases.index[0])})

    @cached_property
    def _tables(self) -> dict[float, pd.DataFrame]:
        return {}

    def _main(self, level: float) -> pd.DataFrame:
        require_level(level)
        if level not in self._tables:
            table = self._stack(
                lambda cell: cell.table(level).assign(warned=cell.details["warned"].mean())
            )
            table = table[table["term"].map(family).isin(["elasticity", *_MARKUPS, TREND])]
            cases = self._cases[[*_KEYS, "size"]].assign(matched=self._cases["gap"] <= LARGEST_GAP)
            table = table.astype({"group": object}).merge(cases, on=_KEYS)
            unit = np.where(table["term"].isin(_MARKUPS), 1 / table["truth"], 1)
            unit = np.where(
                table["term"] == TREND, (self._cases["n_periods"].max() - 1) / 100, unit
            )
            least = unit * (table["bias"].abs() - 2 * table["bias_mc_error"])
            least = least.mask(table["term"] == "markup")  # `markups` claims only its range
            short = (
                level - table["coverage"] - 2 * np.sqrt(level * (1 - level) / table["intervals"])
            )
            harmed = (least > _HARMLESS_BIAS) | (short > _HARMLESS_SHORTFALL) | table["bias"].isna()
            self._tables[level] = table.assign(
                harm=unit * table["bias"].abs(), error=unit * table["rmse"], harmed=harmed
            )
        return self._tables[level]

    @property
    def _title(self) -> str:
        return f"Audit of: {self._subject}"

    def _lines(self, level: float = 0.95) -> list[str]:
        lines = paragraph(self._title)
        for text, grid in self._sections(level):
            lines += [*paragraph(text), *text_lines(grid)]
        return lines

    def _html(self, level: float = 0.95, interval: Interval = "percentile") -> str:
        return "\n".join(element(text) + html(grid) for text, grid in self._sections(level))

    def _sections(self, level: float) -> list[tuple[str, Grid]]:
        return wording.sections(
            self.threats(level), self.findings(level), self.match(), self.replications, level
        )

    def _record(self, writer: Writer) -> tuple[str, Record]:
        tables = {
            name: write_frame(getattr(self, f"_{name}"), writer) for name in ("cases", "match")
        }
        return "audit", super()._record(writer)[1] | tables | {
            "subject": self._subject,
            "notes": self._notes,
        }


def _better(models: pd.DataFrame, yours: pd.DataFrame) -> str:
    """The most accurate other estimator, on the estimates that are harmed, if it beats the fit."""
    harmed = yours[yours["harmed"]]
    rows = models[models["term"].isin(harmed["term"]) & (models["model"] != YOURS)]
    others = rows.groupby("model")
    errors = others["error"].max()
    clear = ~others["harmed"].any() | (errors < harmed["error"].max() / 2)
    errors = errors[clear & (errors < harmed["error"].max())]
    return str(errors.idxmin()) if len(errors) else "none of those tried"
