"""Measure what is out of date, and rewrite the tables of the README and the manual.

A finished part is kept in `benchmarks/results` until the code behind it changes, so an interrupted
run goes on where it stopped.
"""

import argparse
import subprocess
import sys
import time
from importlib import import_module
from typing import NamedTuple

from report import pages, store
from stamps import HERE, stamp, with_imports
from timing import hardware

import sp_thin


class Part(NamedTuple):
    module: str
    function: str = "measure"
    reads: tuple[str, ...] = ()  # patterns of further files that its results depend on
    timed: bool = False  # whether its results hold only for the machine


PROGRAMS = ("benchmarks/models/*.stan",)
ORANGE, DISTRIBUTIONS = ("examples/orange_tree/*.*",), ("examples/distributions/*.py",)
PARTS = {
    "through_models": Part("studies.through_models", reads=PROGRAMS),
    "joint": Part("studies.joint", reads=PROGRAMS),
    "wide_models": Part("studies.wide_models", reads=PROGRAMS),
    "wide_predictions": Part("studies.wide_pymc", "predictions"),
    "downstream": Part("studies.downstream", reads=PROGRAMS),
    "loo": Part("studies.loo"),
    "hard_cases": Part("studies.hard_cases"),
    "worth": Part("studies.worth"),
    "error_bars": Part("studies.error_bars", reads=PROGRAMS),
    "totals": Part("studies.totals"),
    "predictions": Part("studies.predictions"),
    "scenarios": Part("studies.scenarios"),
    "prediction_memory": Part("studies.scenarios", "memory"),
    "intervals": Part("studies.intervals"),
    "gradients": Part("studies.gradients", reads=PROGRAMS),
    "divergences": Part("studies.divergences", reads=PROGRAMS),
    "gradient_peers": Part("studies.gradient_peers", reads=PROGRAMS),
    "orange": Part("studies.orange", reads=ORANGE),
    "paper_table": Part("studies.paper_table", reads=ORANGE),
    "integration": Part("studies.integrals", reads=DISTRIBUTIONS),
    "pictures": Part("studies.illustrations", "pictures", ("examples/[bp]*.py", *DISTRIBUTIONS)),
    "notebooks": Part("studies.illustrations", "notebooks", ("notebooks/*.ipynb", *ORANGE)),
    "readme_example": Part("studies.illustrations", "readme_example", ("README.md",)),
    "orange_peers": Part("studies.orange_peers", reads=ORANGE, timed=True),
    "everyday": Part("studies.everyday", timed=True),
    "first_call": Part("studies.first_call", timed=True),
    "speed": Part("studies.speed", timed=True),
    "wide_speed": Part("studies.wide_pymc", "speed", timed=True),
    "prediction_speed": Part("studies.prediction_speed", timed=True),
    "wide_groups": Part("studies.wide_groups", timed=True),
    "kept_loo": Part("studies.kept_loo", timed=True),
    "large_files": Part("studies.large_files", timed=True),
    "scorecard": Part("studies.scorecard", "baseline", PROGRAMS, timed=True),
}


def code_of(name: str) -> str:
    """Return the stamp of all the code behind a part."""
    patterns = "sp_thin/**/*.py", *PARTS[name].reads
    files = {path for pattern in patterns for path in store.ROOT.glob(pattern)}
    return stamp(files | with_imports(PARTS[name].module))


def is_current(name: str) -> bool:
    made = store.provenance().get(name, {})
    elsewhere = PARTS[name].timed and made.get("machine") != hardware()
    return made.get("code") == code_of(name) and not elsewhere


def measure(name: str) -> None:
    """Measure a part in this process, and keep its results."""
    made = {"version": sp_thin.__version__, "machine": hardware(), "code": code_of(name)}
    start, part = time.perf_counter(), PARTS[name]
    results = getattr(import_module(part.module), part.function)()
    store.save(name, results, made | {"seconds": round(time.perf_counter() - start)})


def measure_apart(name: str) -> None:
    """Give a part a process of its own, so that no other's threads or memory are left to it."""
    script = f"import figures; figures.measure({name!r})"
    if subprocess.run([sys.executable, "-c", script], cwd=HERE).returncode:
        sys.exit(f"The part {name} failed. Those before it are kept.")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Parts: {', '.join(PARTS)}.")
    parser.add_argument("parts", nargs="*", help="measure just these, even if they are current")
    parser.add_argument("--splice", action="store_true", help="measure nothing")
    given = parser.parse_args(arguments)
    if unknown := [name for name in given.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; the parts are {', '.join(PARTS)}")
    for name in [] if given.splice else given.parts or PARTS:
        if given.parts or not is_current(name):
            print(f"Measuring {name}", flush=True)
            measure_apart(name)
    for page in pages.rewrite():
        print(f"Rewrote {page.relative_to(store.ROOT)}")


if __name__ == "__main__":
    main()
