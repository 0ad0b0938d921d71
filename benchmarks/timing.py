"""Time calls against each other, run the command under a memory cap, and name the machine."""

import os
import platform
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
from threadpoolctl import threadpool_info


def race(contenders: Mapping[str, Callable[[], Any]], rounds: int = 3) -> pd.DataFrame:
    """Return the seconds of each (round, contender). They take turns, so that noise hits all."""

    def seconds(contender: Callable[[], Any]) -> float:
        time.sleep(0.2)  # the last one's BLAS threads spin for a while
        start = time.perf_counter()
        contender()
        return time.perf_counter() - start

    return pd.DataFrame(
        [{k: seconds(call) for k, call in contenders.items()} for _ in range(rounds)]
    )


def peak_bytes(call: Callable[[], object]) -> int:
    """Return the most memory that a call holds at once, as far as `tracemalloc` sees it."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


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
    blas = {
        library.get("architecture")
        for library in threadpool_info()
        if library["user_api"] == "blas"
    }
    kernels = "".join(f", OpenBLAS's {kind} kernels" for kind in sorted(blas - {None}))
    return f"{name}{vectors}, {os.cpu_count()} cores{kernels}, Python {platform.python_version()}"
