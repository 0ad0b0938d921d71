"""How much memory a request needs, and how much there is."""

import sys
from pathlib import Path

import psutil

# Arrays of n x p doubles alive at once during calibration.
POINT_COPIES = 12
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """Return what this process may still allocate, under a container's or a ulimit's cap too."""
    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available]
    for path in map(Path, _CGROUP_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            room.append(int(text) - used.rss)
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
        raise MemoryError(
            f"This needs about {needed / 1e9:.1f} GB of memory and {room / 1e9:.1f} GB is free. "
            f"{remedy}"
        )
