"""`jaxmarkup simulate ECONOMY`."""

from dataclasses import dataclass
from pathlib import Path

from cyclopts import App, Group

from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import OUTPUT
from jaxmarkup.cli.flags import command
from jaxmarkup.data.files.writing import write_table
from jaxmarkup.results.contract.documented import introduction
from jaxmarkup.simulation.economies import ECONOMIES, Economy

SETTINGS = Group("Economy", sort_key=0)


@dataclass(frozen=True, kw_only=True)
class Draw:
    """
    Parameters
    ----------
    seed
        The seed of the panel.
    out
        The file to write, by its extension. Without it, CSV goes to standard output.
    """

    seed: int = 0
    out: Path | None = None


def simulate(economy: Economy, draw: Draw) -> None:
    frame = economy.frame(draw.seed)
    if draw.out is None:
        print(frame.to_csv(index=False, lineterminator="\n"), end="")
        return
    write_table(frame, draw.out)
    terminal.tell(f"Wrote {len(frame):,} rows to {draw.out}, with the id firm and the time year.")


app = App(
    name="simulate",
    help="Write a simulated panel. Columns that start with true_ hold the truth behind it.",
)
for name, cls in ECONOMIES.items():
    classes = [(cls, lambda _: SETTINGS), (Draw, lambda _: OUTPUT)]
    app.command(command(simulate, classes, introduction(cls), with_device=True), name=name)
