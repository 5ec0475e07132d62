"""`python -m jaxmarkup.benchmark`, which needs none of the command line's libraries."""

import argparse
import sys

from jaxmarkup.benchmark.command import benchmark
from jaxmarkup.errors import EstimationError, InputError

parser = argparse.ArgumentParser(description="The flags are those of `jaxmarkup benchmark`.")
parser.add_argument("--quick", action="store_true")
parser.add_argument("--draws", type=int)
parser.add_argument("--replications", type=int)
parser.add_argument("--device")
parser.add_argument("--json", action="store_true")
if __name__ == "__main__":  # the manual's build imports every module
    try:
        benchmark(**vars(parser.parse_args()))
    except (InputError, EstimationError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
