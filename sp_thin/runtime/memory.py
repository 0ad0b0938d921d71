"""How much memory a request needs, and how much there is."""

import sys
from pathlib import Path

import psutil

from sp_thin.runtime.exceptions import TooLargeError

# Arrays of n x p doubles alive at once during calibration.
POINT_COPIES = 12
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cgroup_limits(root: Path = _CGROUPS, membership: Path = _MEMBERSHIP) -> list[int]:
    """Return the memory caps of this process's control group and of those above it.

    A container's cap is at the root. A scheduler such as SLURM sets one further down.
    """
    files = {root / "memory.max", root / "memory/memory.limit_in_bytes"}
    for line in _text(membership).splitlines():
        _, controllers, path = line.split(":", 2)
        relative = Path(path.lstrip("/"))
        for group in [relative, *relative.parents]:
            if not controllers:
                files.add(root / group / "memory.max")
            elif "memory" in controllers.split(","):
                files.add(root / "memory" / group / "memory.limit_in_bytes")
    return [int(text) for text in map(_text, files) if text.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:  # not Linux, or no such controller
        return ""


def available_bytes() -> int:
    """Return what this process may still allocate, under a cgroup's or a ulimit's cap too."""
    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, *(cap - used.rss for cap in cgroup_limits())]
    if sys.platform != "win32":
        import resource

        limit, _ = resource.getrlimit(resource.RLIMIT_AS)
        if limit != resource.RLIM_INFINITY:
            room.append(limit - used.vms)
    return max(min(room), 0)


def working_bytes(size: int, p: int, n: int) -> int:
    """Return the memory that reducing a (size, p) matrix to n points takes beside the matrix."""
    return 4 * size * p + 48 * size + 8 * POINT_COPIES * n * p


def require(needed: int, remedy: str) -> None:
    """Refuse at once what cannot fit."""
    if needed > 2**26 and needed > (room := available_bytes()):
        raise TooLargeError(
            f"This needs about {needed / 1e9:.1f} GB of memory and {room / 1e9:.1f} GB is free. "
            f"{remedy}"
        )
