"""The command `sp-thin`."""

import argparse
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sp_thin import SpThinWarning, __version__


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sp-thin",
        description="Compact an MCMC posterior to points that stand for the whole chain.",
        epilog="example: sp-thin output_*.csv -n 400 -o small.nc",
    )
    add = parser.add_argument
    add(
        "inputs", nargs="+", type=Path, metavar="INPUT", help="netCDF, Zarr, or CSV files of chains"
    )
    add("-o", "--output", required=True, type=Path, help="a path ending in .nc, .zarr or .csv")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("-n", type=int, help="points to keep (default: 400, or N // 4 if smaller)")
    size.add_argument("--factor", type=int, help="keep N // FACTOR points")
    add(
        "--method",
        choices=("auto", "support", "draws"),
        default="auto",
        help="moved points, real draws, or (default) moved points where they are possible values",
    )
    add(
        "--var-names",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="the variables that steer; '~NAME' excludes one",
    )
    add("--seed", type=int, help="for a repeatable result")
    add("--force", action="store_true", help="replace the output if it exists")
    add("--version", action="version", version=f"sp-thin {__version__}")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    in_main = threading.current_thread() is threading.main_thread()
    # Being terminated unwinds like Ctrl-C, so that no temporary file stays behind.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main else None
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpThinWarning)
            lines = _run(arguments)
    except KeyboardInterrupt:
        print("sp-thin: interrupted", file=sys.stderr)
        return 130
    except Exception as error:  # a user gets one message, whichever library raised
        print(f"sp-thin: error: {' '.join(str(error).split()) or repr(error)}", file=sys.stderr)
        return 1
    finally:
        if in_main:
            signal.signal(signal.SIGTERM, previous)
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"sp-thin: warning: {message}", file=sys.stderr)
    return 0


def _run(arguments: argparse.Namespace) -> list[str]:
    import xarray as xr

    from sp_thin.compaction import compact
    from sp_thin.io.read import read_paths
    from sp_thin.io.write import check_output, write_result
    from sp_thin.report import report

    check_output(arguments.output, arguments.inputs, arguments.force)
    groups = read_paths(arguments.inputs, "posterior")
    known = groups.draws("posterior", str(arguments.inputs[0])).data_vars
    names = arguments.var_names and [
        name
        for word in arguments.var_names
        for name in ([word] if word.lstrip("~") in known else word.split(","))
    ]
    small = compact(
        replace(groups, kind=xr.DataTree).packed(),  # a tree spares the import of ArviZ
        arguments.n,
        factor=arguments.factor,
        method=arguments.method,
        var_names=names,
        random_seed=arguments.seed,
    )
    write_result(small, arguments.output)
    return report(small, arguments.inputs, arguments.output)
