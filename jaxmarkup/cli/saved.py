"""`jaxmarkup table` and `jaxmarkup report`, which show saved results."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from jaxmarkup.cli import terminal
from jaxmarkup.cli.folder import require_no_release
from jaxmarkup.cli.reopening import Saved
from jaxmarkup.errors import InputError
from jaxmarkup.report.table import table as paper_table
from jaxmarkup.storage.loading import load

Repeated = Annotated[tuple[str, ...], Parameter(negative=(), show_default=False, json_list=False)]


def table(
    *results: Path,
    name: Repeated = (),
    term: Repeated = (),
    label: Repeated = (),
    format: Literal["text", "markdown", "latex", "html"] = "text",
    digits: int = 3,
    intervals: float | None = None,
    stars: Annotated[bool, Parameter(negative=())] = False,
    out: Path | None = None,
    device: str | None = None,
) -> None:
    """Put saved results into one table for a paper.

    Parameters
    ----------
    results
        Saved results of any command, or folders that --out wrote.
    name
        A heading for each result. Repeat the flag.
    term
        An estimate to show, or a kind such as elasticity. Repeat the flag for several.
    label
        A name to print for an estimate, a formula or a column, as in RI=Materials.
    format
        How to print the table.
    digits
        How many decimals.
    intervals
        A confidence level, to show intervals instead of standard errors.
    stars
        Mark estimates that differ from zero at 10%, 5% and 1%.
    out
        Write this .txt, .md, .tex or .html file instead.
    device
        cpu or gpu, for anything that has to be computed again.
    """
    if name and not len(results) == len(name) == len(set(name)):
        raise InputError(
            f"Give --name once for each of the {len(results)} results, and no name twice."
        )
    if any("=" not in text for text in label):
        raise InputError("Give --label a name and its text, as in RI=Materials.")
    labels = {key.strip(): text for key, _, text in (one.rpartition("=") for one in label)}
    loaded = [load(Saved(result=path).file) for path in results]
    named = dict(zip(name, loaded, strict=True)) if name else loaded
    made = paper_table(
        named, terms=term or None, labels=labels, digits=digits, intervals=intervals, stars=stars
    )
    if out is None:
        print(getattr(made, format)())
    else:
        require_no_release(out)
        made.write(out)
        terminal.tell(f"Wrote {out}")


def report(
    result: Path,
    /,
    *,
    out: Path = Path("report.html"),
    level: float = 0.95,
    device: str | None = None,
) -> None:
    """Write the HTML report of a saved result.

    Parameters
    ----------
    result
        A saved fit, bootstrap or study, or a folder that --out wrote.
    out
        The file to write.
    level
        The confidence level.
    device
        cpu or gpu, for anything that has to be computed again.
    """
    from jaxmarkup.report.page import write_report

    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out must be an .html file, not {str(out)!r}.")
    require_no_release(out)
    if not hasattr(found := load(Saved(result=result).file), "_html"):
        raise InputError(
            "This is a table, whose command wrote its report. Use jaxmarkup table or plot."
        )
    write_report(found, out, level=level)
    terminal.tell(f"Wrote {out}")
