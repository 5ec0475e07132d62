"""The flags that several commands share, and the headings under which help lists flags."""

from collections.abc import Iterable, Sequence
from dataclasses import Field, dataclass, field
from pathlib import Path
from typing import Any, Literal

from cyclopts import Group

from jaxmarkup.analysis.disclosure.rules import DOMINANCE, require_rules
from jaxmarkup.data.files.reading import files_of
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.preparation.pipeline import prepare
from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.options import given

# In the order in which help lists them.
COLUMNS = Group("Columns", sort_key=0)
DATA = Group("Data", sort_key=1)
OPTIONS = Group("Model", sort_key=2)
INFERENCE = Group("Inference", sort_key=3)
OUTPUT = Group("Output", sort_key=4)
AFTERWARDS = Group("Analysis", sort_key=5)
SAMPLE = Group("Preparing the sample", sort_key=6)
READING = Group("Reading the file", sort_key=7)
COMPUTING = Group("Computing", sort_key=8)
NUMERICS = Group("Numerics", sort_key=9)


@dataclass(frozen=True, kw_only=True)
class Source:
    """
    Parameters
    ----------
    file
        The panel: a CSV, Excel, Stata, SAS, SPSS, R or Arrow file, or several to be stacked.
    id
        The column that identifies the firm.
    time
        The column of periods: years, dates, quarters or months.
    by
        The groups, such as the industry: a column or a formula. Repeat the flag to cross several.
    cluster
        Cluster by this, which must hold whole firms, instead of by firm. It may be repeated too.
    weights
        Survey weights, for the estimates and for every aggregate made from them.
    """

    file: tuple[Path, ...]
    id: str
    time: str
    by: tuple[str, ...] | None = None
    cluster: tuple[str, ...] | None = None
    weights: str | None = None

    def read(
        self, reading: "Preparing", formulas: Iterable[str] | None, product: str | None = None
    ) -> Panel:
        """With no column beyond these formulas' and its own."""
        for file in self.file[1:]:
            if not file.suffix and not file.exists():
                raise InputError(
                    f"There is no file {str(file)!r}. A flag takes one value. Repeat it, as in "
                    "--free a --free b."
                )
        columns = (
            None if formulas is None else (*formulas, *(self.cluster or ()), *given(self.weights))
        )
        keys: dict[str, Any] = {"id": self.id, "time": self.time, "product": product, "by": self.by}
        return prepare(self.file, **keys, columns=columns, **vars(reading))

    @property
    def design(self) -> dict[str, Any]:
        return {"by": self.by, "cluster": self.cluster, "weights": self.weights}

    def inputs(self, reading: "Preparing") -> list[Path]:
        return [*files_of(self.file), *map(Path, reading.merge)]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """
    Parameters
    ----------
    missing
        A code for a missing value, such as -1000.
    sheet
        The workbook's sheet, by name or counted from 1.
    decimal
        The decimal mark, if the file's numbers leave it unclear.
    encoding
        The text's encoding, such as cp1250, if it is neither UTF-8 nor UTF-16.
    frequency
        How long a period is, if time holds dates. By default the dates decide.
    every
        How many periods apart a survey's waves are. By default the data decide.
    wide
        Reshape a file with a column for each variable and year. --time names the new column.
    table
        Which data frame of an R file that holds several.
    """

    missing: Sequence[str] = field(default=(), metadata={"hyphen": True})
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    frequency: Literal["year", "half", "quarter", "month"] | None = None
    every: int | None = None
    wide: bool = False
    table: str | None = None

    @property
    def of_file(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in ("missing", "sheet", "decimal", "encoding", "table")
        }


@dataclass(frozen=True, kw_only=True)
class Preparing(Reading):
    __doc__ = prepare.__doc__

    merge: Sequence[str] = ()
    derive: Sequence[str] = ()
    where: Sequence[str] = field(default=(), metadata={"hyphen": True})
    duplicates: str = "error"
    trim: Sequence[str] = ()
    winsorize: tuple[str, ...] | None = None
    tails: float = 1.0
    tails_by: Sequence[str] = ()
    switchers: Literal["keep", "first", "last", "commonest"] = "keep"
    min_firms: int | None = None
    small_groups: Literal["gather", "drop"] = "gather"


def preparing_group(option: Field[object]) -> Group:
    return READING if option.name in Reading.__dataclass_fields__ else SAMPLE


@dataclass(frozen=True, kw_only=True)
class Output:
    """
    Parameters
    ----------
    json
        Print JSON instead of tables. Progress and warnings go to standard error.
    out
        Also write tables, an HTML report and the saved result into this folder.
    format
        The format of the tables in that folder.
    """

    json: bool = False
    out: Path | None = None
    format: Literal["csv", "parquet", "xlsx", "dta"] = "csv"


@dataclass(frozen=True, kw_only=True)
class Release(Output):
    """
    Parameters
    ----------
    disclosure
        Print and write only what may leave a secure room: no firm's value, no message that may
        show one, and no cell that fails the next two rules.
    min_cell
        A cell needs this many firms.
    dominance
        Its two largest firms may have at most this share of its size.
    """

    disclosure: bool = False
    min_cell: int = 5
    dominance: float = DOMINANCE

    def __post_init__(self) -> None:
        if not self.disclosure and (self.min_cell, self.dominance) != (5, DOMINANCE):
            raise InputError("--min-cell and --dominance are rules of --disclosure. Add that flag.")
        require_rules(self.min_cell, self.dominance)

    @property
    def rules_text(self) -> str:
        """For the report of a released folder."""
        return (
            f"A number is blanked if it rests on fewer than {self.min_cell} firms, if two firms "
            f"make up over {self.dominance:.0%} of it, or if such a number could be worked out "
            f"from it and the others. A quantile is rounded until {self.min_cell} firms round to "
            f"it. disclosure.{self.format} has the count of firms behind each number that is shown."
        )


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """The app applies this to the whole of a command.

    Parameters
    ----------
    device
        cpu or gpu for all of a kind, or some as in gpu:0,1. The default is a GPU if JAX finds one.
    """

    device: str | None = None


@dataclass(frozen=True, kw_only=True)
class Computing(Hardware):
    """
    Parameters
    ----------
    scheduler
        The address of a Dask scheduler, on whose workers the groups and draws run.
    checkpoint
        A folder that keeps finished work. After an interruption the same command resumes from it.
    memory_gb
        About how many gigabytes the draws may take: by default 1, or half of a GPU's memory.
    """

    scheduler: str | None = None
    checkpoint: Path | None = None
    memory_gb: float | None = None

    @property
    def place(self) -> dict[str, Any]:
        return {"device": self.device, "client": self.scheduler, "checkpoint": self.checkpoint}


def model_group(option: Field[object]) -> Group:
    if option.name in ("weighting", "solver", "n_starts", "choice", "score"):
        return NUMERICS
    is_column = option.metadata.get("column") or option.type in (str, str | None, Sequence[str])
    return COLUMNS if is_column else OPTIONS
