"""Write the test vectors with which a port of MINPACK in any language can be checked.

DIR receives ROUTINE.vec for each of the 23 routines. The port reads these and writes ROUTINE.out
beside them, and `pyminpack verify --results DIR` judges those.

DIR also receives replay.c, an example of such a program, and problems.txt, the standard problems
for a port that has only a high-level call.
"""

import argparse
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", help="made if it does not exist")
    parser.add_argument(
        "--constants",
        choices=("argonne", "ieee"),
        default="argonne",
        help="the machine constants that the port has (default: argonne)",
    )


def run(arguments: argparse.Namespace) -> int:
    from pyminpack import conformance

    try:
        paths = conformance.write_vectors(arguments.directory, constants=arguments.constants)
    except (OSError, ValueError) as error:
        print(f"pyminpack vectors: {error}", file=sys.stderr)
        return 2
    megabytes = sum(path.stat().st_size for path in paths) / 1e6
    print(
        f"Wrote {len(paths)} files ({megabytes:.1f} MB) for the {arguments.constants} constants "
        f"to {arguments.directory}.\nreplay.c beside them shows how a port reads them and answers."
    )
    return 0
