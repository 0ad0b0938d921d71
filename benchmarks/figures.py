"""Measure a release's figures, and rewrite the tables of the README and the manual.

A finished part is kept in `benchmarks/results` until the next release, so an interrupted run
goes on where it stopped.
"""

import argparse
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from report import pages, store
from timing import hardware

import sp_thin

HERE = Path(__file__).parent


class Part(NamedTuple):
    module: str
    function: str = "measure"
    timed: bool = False  # whether its results hold only for the machine


PARTS = {
    "through_models": Part("studies.through_models"),
    "joint": Part("studies.joint"),
    "wide_models": Part("studies.wide_models"),
    "wide_predictions": Part("studies.wide_pymc", "predictions"),
    "untuned": Part("studies.untuned"),
    "downstream": Part("studies.downstream"),
    "emulated": Part("studies.emulated"),
    "decisions": Part("studies.decisions"),
    "fitted_values": Part("studies.fitted_values"),
    "loo": Part("studies.loo"),
    "hard_cases": Part("studies.hard_cases"),
    "false_alarms": Part("studies.refusals", "false_alarms"),
    "output_alarms": Part("studies.refusals", "with_outputs"),
    "burn_ins": Part("studies.refusals", "burn_ins"),
    "worth": Part("studies.worth"),
    "error_bars": Part("studies.error_bars"),
    "hard_error_bars": Part("studies.error_bars", "exact"),
    "totals": Part("studies.totals"),
    "predictions": Part("studies.predictions"),
    "scenarios": Part("studies.scenarios"),
    "simulators": Part("studies.simulators"),
    "prediction_alarms": Part("studies.prediction_refusals"),
    "prediction_memory": Part("studies.scenarios", "memory"),
    "intervals": Part("studies.intervals"),
    "gradients": Part("studies.gradients"),
    "divergences": Part("studies.divergences"),
    "twins": Part("studies.twins"),
    "gradient_peers": Part("studies.gradient_peers"),
    "orange": Part("studies.orange"),
    "paper_table": Part("studies.paper_table"),
    "integration": Part("studies.integrals"),
    "pictures": Part("studies.illustrations", "pictures"),
    "notebooks": Part("studies.illustrations", "notebooks"),
    "readme_example": Part("studies.illustrations", "readme_example"),
    "orange_peers": Part("studies.orange_peers", timed=True),
    "everyday": Part("studies.everyday", timed=True),
    "first_call": Part("studies.first_call", timed=True),
    "script_calls": Part("studies.script_calls", timed=True),
    "speed": Part("studies.speed", timed=True),
    "stored_predictions": Part("studies.stored_predictions", timed=True),
    "wide_speed": Part("studies.wide_pymc", "speed", timed=True),
    "prediction_speed": Part("studies.prediction_speed", timed=True),
    "wide_groups": Part("studies.wide_groups", timed=True),
    "kept_loo": Part("studies.kept_loo", timed=True),
    "large_files": Part("studies.large_files", timed=True),
    "scorecard": Part("studies.scorecard", "baseline", timed=True),
}


def release() -> str:
    """Return the version, or for one such as 0.4.0.dev0 the release that it leads to."""
    return sp_thin.__version__.partition(".dev")[0]


def is_current(name: str) -> bool:
    """Tell whether a part was measured for this release, and if it is timed, on this machine."""
    made = store.provenance().get(name, {})
    elsewhere = PARTS[name].timed and made.get("machine") != hardware()
    return made.get("version") == release() and not elsewhere


def commit() -> str:
    command = ["git", "rev-parse", "--short", "HEAD"]
    return subprocess.check_output(command, cwd=HERE, text=True).strip()


def measure(name: str) -> None:
    """Measure a part in this process, and keep its results."""
    made = {"version": release(), "commit": commit(), "machine": hardware()}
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
