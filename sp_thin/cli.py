"""The command `sp-thin`."""

import argparse
import glob
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path

from sp_thin.runtime.exceptions import (
    SpThinWarning,
    TooLargeError,
    encodable,
    noting_warnings,
    printable,
)
from sp_thin.runtime.spelling import as_flags
from sp_thin.runtime.version import __version__


def _number(text: str) -> float:
    return int(text) if text.isdigit() else float(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sp-thin",
        description="Compact an MCMC posterior to points that stand for all its draws.",
        epilog="example: sp-thin output_*.csv -n 400 -o small.nc",
    )
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="one run, or a file for each chain: netCDF, Zarr, CSV, Parquet or Feather",
    )
    add(
        "-o",
        "--output",
        required=True,
        type=Path,
        help="a path ending in .nc, .zarr, .csv or .parquet",
    )
    size = parser.add_mutually_exclusive_group()
    size.add_argument("-n", type=int, help="points to keep (default: 400, or N // 4 if smaller)")
    size.add_argument("--factor", type=int, help="keep N // FACTOR points")
    size.add_argument(
        "--ess", type=_number, help="keep the fewest points that are worth ESS independent draws"
    )
    add(
        "--method",
        choices=("auto", "support", "draws"),
        default="auto",
        help="new points, real draws, or (default) new points where they are safe and lose nothing",
    )
    add(
        "--var-names",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="the variables that the points are chosen for (default: all); '~NAME' excludes one",
    )
    add(
        "--drop",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="variables, whole groups or GROUP/VARIABLE to leave out of the result",
    )
    add(
        "--loo",
        action=argparse.BooleanOptionalAction,
        help="keep the source's LOO (default: unless observed_data is dropped)",
    )
    weights = parser.add_mutually_exclusive_group()
    weights.add_argument("--weights", metavar="NAME", help="the column of importance weights")
    weights.add_argument("--log-weights", metavar="NAME", help="the column of their logs")
    weights.add_argument("--no-weights", action="store_true", help="no column holds weights")
    add("--group", default="posterior", metavar="NAME", help="the group (default: posterior)")
    add(
        "--burn-in",
        type=_number,
        metavar="N",
        help="leave out each chain's first N draws, or this share of them if N is below 1; "
        "0 takes every row as it is",
    )
    add(
        "--independent",
        action="store_true",
        help="the rows are no Markov chain: no R-hat, and no check for burn-in",
    )
    layout = parser.add_mutually_exclusive_group()
    layout.add_argument("--table", action="store_true", help="write .csv as a plain table")
    layout.add_argument("--stan", action="store_true", help="write .csv as Stan CSV")
    add(
        "--labels",
        action="store_true",
        help="keep real draws, and write their row labels, chain and counter",
    )
    add("--chain", metavar="NAME", help="the column of a table that labels its chains")
    add("--draw", metavar="NAME", help="the column of a table that counts its draws")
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
        with warnings.catch_warnings(record=True) as caught, as_flags():
            warnings.simplefilter("always", SpThinWarning)
            lines = _run(arguments)
    except KeyboardInterrupt:
        print("sp-thin: interrupted", file=sys.stderr)
        return 130
    except Exception as error:  # a user gets one message, whichever library raised
        print(f"sp-thin: error: {_message(error)}", file=sys.stderr)
        return 1
    finally:
        if in_main:
            signal.signal(signal.SIGTERM, previous)
    print(encodable("\n".join(lines)))
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"sp-thin: warning: {printable(message)}", file=sys.stderr)
    return 0


def _run(arguments: argparse.Namespace) -> list[str]:
    from sp_thin.compaction.early_drop import without_dropped
    from sp_thin.compaction.pipeline import compact_groups
    from sp_thin.compaction.request import Request
    from sp_thin.data.containers.var_names import chosen_names
    from sp_thin.data.io.read import opened
    from sp_thin.data.io.write import STAN, TABLES, check_format, check_target, write_result
    from sp_thin.diagnostics.summary import description_of
    from sp_thin.runtime.progress import showing
    from sp_thin.runtime.threads import team

    inputs, output, group = _expanded(arguments.inputs), arguments.output, arguments.group
    layout = next((flag for flag in ("labels", "table", "stan") if getattr(arguments, flag)), None)
    if arguments.labels and (arguments.stan or arguments.method == "support"):
        raise ValueError(
            "--labels writes real draws as a plain table; leave out --stan and --method support."
        )
    check_target(output, inputs, arguments.force, layout)
    if (is_table := output.suffix in TABLES) and arguments.loo:
        raise ValueError(f"--loo needs an output of .nc or .zarr, since {output} cannot hold it.")
    request = Request(
        n=arguments.n,
        factor=arguments.factor,
        ess=arguments.ess,
        method="draws" if arguments.labels else arguments.method,
        group=group,
        var_names=arguments.var_names,
        drop=arguments.drop,
        loo=False if is_table else arguments.loo,
        weights=False if arguments.no_weights else arguments.weights,
        log_weights=arguments.log_weights,
        burn_in=arguments.burn_in,
        independent=arguments.independent,
        random_seed=arguments.seed,
        chain=arguments.chain,
        draw=arguments.draw,
    )
    with noting_warnings(), showing(), team(), opened(inputs, group, request.wanted()) as groups:
        variables = groups.draws(group, str(inputs[0])).data_vars
        chosen = chosen_names(variables, request.var_names, None, groups.names())
        kind = check_format(without_dropped(groups, request), group, chosen, output, layout)
        result = compact_groups(groups, request)
        unwritten = write_result(
            result, group, output, kind, result.labels if arguments.labels else {}
        )
        description = description_of(result, with_warnings=False)  # they go to stderr
    source = inputs[0] if len(inputs) == 1 else f"{len(inputs)} files"
    if output.suffix == ".csv" and not layout:
        kind += " (--table writes a plain table)" if kind == STAN else " (--stan writes Stan CSV)"
    without = f"; it cannot hold {', '.join(unwritten)}" if unwritten else ""
    return [
        printable(f"Read      {source}, {_size(inputs)}"),
        *(
            printable(f"Table     {line}")
            for line in (groups.table.accounts if groups.table else ())
        ),
        printable(f"Wrote     {output}, {_size([output])}, as {kind}{without}"),
        str(description),
    ]


def _expanded(paths: Sequence[Path]) -> list[Path]:
    """Expand wildcards such as chain_*.csv, which Windows' shells leave to the program."""
    expanded: list[Path] = []
    for path in paths:
        names = [] if path.exists() else sorted(glob.glob(str(path)))
        expanded += [Path(name) for name in names] or [path]
    return expanded


def _size(paths: Sequence[Path]) -> str:
    files = [file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])]
    size = sum(file.stat().st_size for file in files if file.is_file())
    return f"{size / 1e6:,.1f} MB" if size >= 1e6 else f"{size / 1e3:.1f} kB"


def _message(error: Exception) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError) and not isinstance(error, TooLargeError):
        return "The memory ran out. Name fewer variables in --var-names, or allow more memory."
    return printable(text or repr(error))
