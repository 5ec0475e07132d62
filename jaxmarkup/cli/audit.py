"""`jaxmarkup audit RESULT`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxmarkup.auditing.run import audit
from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import COMPUTING, OPTIONS, OUTPUT, Computing, Output
from jaxmarkup.cli.flags import command
from jaxmarkup.cli.folder import Folder
from jaxmarkup.cli.reopening import Saved
from jaxmarkup.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Auditing:
    __doc__ = f"""{str(audit.__doc__).rstrip()}
    size
        Another size for a threat, as in noisy-capital=0.3.
    """

    result: Path
    threats: Sequence[str] = ()
    size: Sequence[str] = ()
    replications: int = 50
    seed: int = 0


def _audit(options: Auditing, output: Output, computing: Computing) -> None:
    try:
        sizes = {name.strip(): float(size) for name, size in (x.split("=") for x in options.size)}
    except ValueError:
        raise InputError("Give --size a threat and a number, as in noisy-capital=0.3.") from None
    result = Saved(result=options.result).open(())
    names = "audit", "threats", "match", "settings"
    folder = Folder(output, names) if output.out else None
    found = audit(
        result,
        threats=options.threats,
        sizes=sizes,
        replications=options.replications,
        seed=options.seed,
        memory_gb=computing.memory_gb,
        **computing.place,
    )
    frames = found.findings(), found.threats(), found.match(), found.settings()
    tables = dict(zip(names, frames, strict=True))
    if output.json:
        terminal.print_tables_as_json(
            tables, replications=found.replications, warnings=found.warnings
        )
    else:
        print(*found._lines(), sep="\n")
    terminal.warn(found.warnings, wrapped=True)
    if folder is not None:
        folder.write(tables, found)


audit_command = command(
    _audit,
    [(Auditing, lambda _: OPTIONS), (Output, lambda _: OUTPUT), (Computing, lambda _: COMPUTING)],
    "How far a saved result could be wrong, in simulated panels that look like its own.",
    positional="result",
)
