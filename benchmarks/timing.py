"""Timing and reporting that the benchmarks share."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import psutil


def race(*contenders: Callable[[], Any], rounds: int = 3) -> list[tuple[float, Any]]:
    """Return each one's best time and last result. They take turns, so that noise hits all."""
    best = [(float("inf"), None)] * len(contenders)
    for _ in range(rounds):
        for index, contender in enumerate(contenders):
            time.sleep(0.2)  # the last one's BLAS threads spin for a while
            start = time.perf_counter()
            result = contender()
            best[index] = (min(best[index][0], time.perf_counter() - start), result)
    return best


def capped(arguments: Iterable[object], cap: float) -> tuple[float, int]:
    """Return the command's seconds and peak resident bytes. It is killed if those pass `cap`."""
    command = [sys.executable, "-m", "sp_thin", *map(str, arguments), "--force", "--seed", "0"]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        if (peak := max(peak, process.memory_info().rss)) > cap:
            process.kill()
            sys.exit(f"The cap of {cap / 1e9:.1f} GB was passed.")
        time.sleep(0.005)
    if process.returncode:
        sys.exit("The capped run failed.")
    return time.perf_counter() - start, peak


def hardware() -> str:
    """Describe the machine."""
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    names = [line.split(":")[1].strip() for line in info.splitlines() if "model name" in line]
    vectors = ", AVX-512" if "avx512f" in info else ", AVX2" if "avx2" in info else ""
    name = names[0] if names else platform.machine()
    return f"{name}{vectors}, {os.cpu_count()} cores, Python {platform.python_version()}"


def header(*cells: str) -> None:
    """Print the head of a Markdown table."""
    print()
    row(cells)
    row(["---"] * len(cells))


def row(cells: Iterable[object]) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def run_parts(*functions: Callable[[], None]) -> None:
    """Run the parts named on the command line, or all of them."""
    parts = {part.__name__: part for part in functions}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No part {sorted(unknown)}; the parts are {list(parts)}.")
    print(hardware())
    for name in sys.argv[1:] or parts:
        parts[name]()
