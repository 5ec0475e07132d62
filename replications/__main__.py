"""`python -m replications PAPER FILE`."""

import argparse
import importlib
import sys
import warnings
from pathlib import Path

import jaxmarkup as jm

PAPERS = {
    "doraszelski-jaumandreu": "spain.csv",
    "doraszelski-jaumandreu-2018": "spain.csv",
    "jaumandreu-lin": "spain.csv",
    "jaumandreu-mairesse": "spain.csv",
    "deloecker-warzynski": "ghana.dta, colombia.csv or spain.csv",
    "deloecker-goldberg-khandelwal-pavcnik": "a simulated panel of products, or none",
}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m replications",
        description="Print a paper's tables beside jaxmarkup's estimates.",
        epilog="\n".join(f"{paper}: {files}" for paper, files in PAPERS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("paper", choices=PAPERS, metavar="PAPER")
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE")
    parser.add_argument("--figures", type=Path, metavar="FOLDER", help="where to save any figures")
    given = parser.parse_args(arguments)
    if given.file is None and not PAPERS[given.paper].endswith("none"):
        parser.error(f"{given.paper} needs the path of {PAPERS[given.paper]}")
    if given.file is not None and not given.file.is_file():
        parser.error(f"there is no file {given.file}")
    module = importlib.import_module(f"replications.{given.paper.replace('-', '_')}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.JaxmarkupWarning)  # the tables give the verdicts
        try:
            module.replicate(given.file, given.figures)
        except jm.InputError as error:
            print(f"Error: {error} This paper's file is {PAPERS[given.paper]}.", file=sys.stderr)
            return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
