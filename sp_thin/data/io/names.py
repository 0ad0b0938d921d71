"""Refuse, before the work, names that the output's format would lose or change."""

import re
import sys
from collections import Counter
from collections.abc import Hashable

from sp_thin.data.containers.container import ROOT, Groups
from sp_thin.runtime.exceptions import listed, warn

# What a name may not match, and why.
_ANY = {
    r"/": "a '/' would start a group",
    r"^\.*\Z": "it is empty or only dots",
    "\0": "it holds NUL",
}
FAULTS = {
    "netCDF": {**_ANY, r"^_nc4_non_coord_": "the prefix is reserved"},
    "Zarr": {
        **_ANY,
        r"\\": "a backslash would start a folder",
        r"^(zarr\.json|\.z(array|attrs|group|metadata))\Z": "it is reserved",
    },
    "a table": {
        r"[\r\0\x1a]": "it holds a control character",
        r"^\s|\s$|^$": "it is empty, or starts or ends with white space",
    },
}
NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\x01-\x1f]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.I)
# A Zarr name is a folder's, which has at most this many bytes.
MAX_BYTES = 255


def require_names(groups: Groups, kind: str) -> None:
    """Check the names of all groups and variables, for `kind` among `FAULTS`."""
    for group, dataset in groups.datasets.items():
        names: list[Hashable] = list(dataset.variables)
        if kind != "a table":
            names += [] if group == ROOT else group.split("/")
            names += [
                dim for dim in dataset.dims if kind == "netCDF" and dim not in dataset.variables
            ]
        for name in map(str, names):
            causes = [why for pattern, why in FAULTS[kind].items() if re.search(pattern, name)]
            if kind == "Zarr" and len(name.encode()) > MAX_BYTES:
                causes.append("it is too long for a folder")
            if causes:
                raise ValueError(
                    f"{name!r} in group {group!r} cannot be a name in {kind}: {causes[0]}. Rename "
                    "it, or write another format."
                )
        if kind == "Zarr":
            _require_portable([str(name) for name in dataset.variables])


def _require_portable(names: list[str]) -> None:
    """Refuse folder names that fail on this system, and warn of those that fail on others."""
    folded = Counter(name.casefold() for name in names)
    twins = [name for name in names if folded[name.casefold()] > 1]
    illegal = [name for name in names if NOT_ON_WINDOWS.search(name)]
    for faulty, systems, cause in [
        (twins, ("win32", "darwin"), "differ only in case, which Windows and macOS ignore"),
        (illegal, ("win32",), "cannot name a folder on Windows"),
    ]:
        if faulty and sys.platform in systems:
            raise ValueError(
                f"In Zarr each variable is a folder, and {listed(faulty)} {cause}. Write netCDF."
            )
        if faulty:
            warn(
                f"In Zarr each variable is a folder, and {listed(faulty)} {cause}. To move the "
                "result to such a system, write netCDF."
            )
