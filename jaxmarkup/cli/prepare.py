"""`jaxmarkup prepare FILE`."""

from dataclasses import dataclass
from pathlib import Path

from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import DATA, OUTPUT, Preparing, Source, preparing_group
from jaxmarkup.cli.flags import command
from jaxmarkup.cli.folder import require_no_release
from jaxmarkup.data.files.writing import write_table
from jaxmarkup.data.panels.rows import VARIABLES
from jaxmarkup.errors import InputError
from jaxmarkup.results.formats.text import frame_lines, paragraph


@dataclass(frozen=True, kw_only=True)
class Target:
    """
    Parameters
    ----------
    product
        The column that identifies the product, if there is a row for each of a firm's products.
    out
        Write the rows that remain to this .csv, .parquet, .xlsx or .dta file.
    json
        Print the account as JSON.
    """

    product: str | None = None
    out: Path | None = None
    json: bool = False


def _prepare(source: Source, reading: Preparing, target: Target) -> None:
    out = target.out and target.out.expanduser()
    if (
        out
        and out.exists()
        and any(out.samefile(file.expanduser()) for file in source.inputs(reading))
    ):
        raise InputError(
            f"--out would replace {str(out)!r}, which is an input. Choose another file."
        )
    if out:
        require_no_release(out)
    panel = source.read(reading, None, target.product)
    sample, account = panel.sample, panel.account()
    counts = {"rows_read": len(panel), "rows": len(sample), "firms": sample[panel.id].nunique()}
    notes = panel._notes
    if out and panel._lent.any():
        notes += (
            f"The file lacks the {panel._lent.sum():,} rows of earlier periods that a fit would "
            f"take as lags. To keep those lags, give the condition on {panel.time} to the fit "
            "instead.",
        )
    if out:
        # The file keeps no value labels, so they get a column beside their codes.
        for name, labels in panel._value_labels.items():
            if f"{name}_label" not in sample:
                sample = sample.assign(**{f"{name}_label": sample[name].map(labels)})
        sample.attrs[VARIABLES] = panel._variables
        with terminal.warnings_shown():
            write_table(sample, out)
    if target.json:
        terminal.print_tables_as_json({"account": account}, **counts, warnings=notes)
    else:
        summary = "Read {rows_read:,} rows, and kept {rows:,} of {firms:,} firms.".format(**counts)
        print(*paragraph(summary), *(frame_lines(account) if len(account) else ()), sep="\n")
    terminal.warn(notes)
    terminal.tell(f"Wrote {out}" if out else "Give --out to write the panel.")


prepare_command = command(
    _prepare,
    [
        (Source, lambda _: DATA),
        (Preparing, preparing_group),
        (Target, lambda option: DATA if option.name == "product" else OUTPUT),
    ],
    "Stack, merge, derive, filter and trim as any fit can, and write the panel that results.",
    positional="file",
)
