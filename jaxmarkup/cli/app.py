"""The `jaxmarkup` command: its subcommands, and the exit code for each kind of failure."""

import contextlib
import gc
import io
import os
import shlex
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cyclopts import App, CycloptsError, UnusedCliTokensError

from jaxmarkup.batch import host
from jaxmarkup.cli.context import command_line
from jaxmarkup.cli.run_file import arguments_from
from jaxmarkup.errors import EstimationError, InputError, JaxmarkupWarning
from jaxmarkup.version import __version__

app = App(
    name="jaxmarkup",
    version=__version__,
    help="Estimate production functions, productivity and markups from firm panels.",
)
app.command(
    "jaxmarkup.cli.demo:demo",
    name="demo",
    help="Estimate markups in a simulated economy, and show them beside the truth.",
)
app.command(
    "jaxmarkup.cli.markups:markups_command",
    name="markups",
    help="Start here: from a file of firms' accounts to what they show about markups.",
)
app.command("jaxmarkup.cli.fit:app", name="fit", help="Estimate a model on a data file.")
app.command(
    "jaxmarkup.cli.compare:compare_command",
    name="compare",
    help="Estimate markups in several ways on one data file, and compare them.",
)
app.command(
    "jaxmarkup.cli.simulate:app", name="simulate", help="Write a panel from a simulated economy."
)
app.command(
    "jaxmarkup.cli.monte_carlo:app",
    name="monte-carlo",
    help="Measure a model's bias and coverage on many simulated panels.",
)
app.command(
    "jaxmarkup.cli.audit:audit_command",
    name="audit",
    help="Measure how far a saved result could be wrong, in panels that look like its own.",
)
app.command(
    "jaxmarkup.cli.describe:describe_command",
    name="describe",
    help="Say what a data file holds, and which estimators it allows.",
)
app.command(
    "jaxmarkup.cli.prepare:prepare_command",
    name="prepare",
    help="Make a clean panel from raw files, with an account of every row.",
)
for name, text in {
    "aggregate": "Aggregate a saved result's markups, productivity, markdowns or misallocation.",
    "decompose": "Split a saved result's aggregate productivity or markup into its parts.",
    "regress": "Regress a saved result's markups or productivity on other variables.",
}.items():
    app.command(f"jaxmarkup.cli.analyses:{name}_command", name=name, help=text)
app.command(
    "jaxmarkup.cli.saved:table", name="table", help="Put saved results into one table for a paper."
)
app.command("jaxmarkup.cli.plot:plot", name="plot", help="Save a figure of a saved result.")
app.command(
    "jaxmarkup.cli.saved:report", name="report", help="Write the HTML report of a saved result."
)

app.command(
    "jaxmarkup.benchmark.command:benchmark",
    name="benchmark",
    help="Check that a GPU gives the CPU's results, and compare their speed.",
)


@app.command(name="run")
def run_file(file: Path, /) -> None:
    """Run the command that a TOML file writes down.

    Parameters
    ----------
    file
        Its keys are the command's flags, besides command (fit by default), model and file.
    """
    _execute(arguments_from(file))


def _execute(arguments: Sequence[str]) -> None:
    command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=True)
    token = command_line.set(shlex.join(["jaxmarkup", *arguments]))
    try:
        with _on_device(bound.kwargs):
            command(*bound.args, **bound.kwargs)
    finally:
        command_line.reset(token)


def _on_device(flags: Mapping[str, Any]) -> contextlib.AbstractContextManager[None]:
    """For the whole of a command. With a scheduler the device is the workers', and not ours."""
    if flags.get("device") is None or flags.get("scheduler") is not None:
        return contextlib.nullcontext()
    from jaxmarkup.batch import devices

    return devices.using(flags["device"])


def run(arguments: Sequence[str]) -> int:
    """Exit code 0 if something was estimated, 1 if nothing could be, 2 for bad input."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JaxmarkupWarning)  # the commands print them
            _execute(arguments)
    except CycloptsError as error:
        if isinstance(error, UnusedCliTokensError):
            print("A flag takes one value. Repeat it, as in --free a --free b.", file=sys.stderr)
        return 2
    except (InputError, EstimationError) as error:
        from jaxmarkup.cli.terminal import tell

        tell(f"Error: {error}")
        return 2 if isinstance(error, InputError) else 1
    return 0


def main() -> None:
    # Imports and tracing make millions of objects that stay; looking for cycles in them is slow.
    gc.set_threshold(200_000, 50, 50)
    # Python's stack at each operation serves only XLA's profiler, and slows lowering.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    host.runs_one_command = True
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label may be in any script
    try:
        code = run(sys.argv[1:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        code = 130
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; keep Python from complaining at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 141
    if code:  # an ordinary exit would wait for programs that still compile, and are not wanted
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(code)
    gc.freeze()  # spares the last collection, a tenth of a short run
    sys.exit(0)
