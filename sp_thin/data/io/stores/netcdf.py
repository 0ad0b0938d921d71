"""Write netCDF without letting HDF5 see a failed write, after which it crashes the process."""

import io
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from sp_thin.data.containers.private_api import dump_group

# Each variable rewrites its dims' lists of users, which leaves holes of quadratic total size.
# Past this many, the file is laid out in pages, which are reused but need HDF5 1.10 to read.
MANY_VARIABLES = 300


class _Shielded(io.RawIOBase):
    """A file that keeps its first error to itself, and holds later writes in memory."""

    def __init__(self, file: Any) -> None:
        self.file, self.position, self.size = file, 0, 0
        self.error: OSError | None = None
        self.unwritten: list[tuple[int, bytes]] = []

    def readable(self) -> bool:
        return True

    writable = seekable = readable

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def write(self, data: Any) -> int:
        data = memoryview(data).cast("B")
        if self.error is None:
            try:
                self.file.seek(self.position)
                done = 0
                while done < len(data):
                    done += self.file.write(data[done:])
            except OSError as error:
                self.error = error
        if self.error is not None:
            self.unwritten.append((self.position, bytes(data)))
        self.position += len(data)
        self.size = max(self.size, self.position)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        out, start = memoryview(buffer).cast("B"), self.position
        count = max(min(len(out), self.size - start), 0)
        self.file.seek(start)
        out[:count] = self.file.read(count).ljust(count, b"\0")
        for offset, data in self.unwritten:
            first, last = max(offset, start), min(offset + len(data), start + count)
            if first < last:
                out[first - start : last - start] = data[first - offset : last - offset]
        self.position += count
        return count

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        try:
            self.file.truncate(self.size)
        except OSError as error:
            self.error = self.error or error
        return self.size

    def check(self, *_: object) -> None:
        """Raise the error that was kept back, if there is one."""
        if self.error is not None:
            raise self.error


def write_netcdf(datasets: dict[str, xr.Dataset], path: Path) -> None:
    """Write groups by their paths, parents first. Dask arrays are streamed."""
    import h5netcdf

    with path.open("w+b", buffering=0) as raw, ExitStack() as stack:
        file = _Shielded(raw)
        if any(v.chunks for dataset in datasets.values() for v in dataset.variables.values()):
            import dask.callbacks

            stack.enter_context(dask.config.set(scheduler="synchronous"))
            stack.enter_context(dask.callbacks.Callback(pretask=file.check))
        many = sum(len(dataset.variables) for dataset in datasets.values()) > MANY_VARIABLES
        with h5netcdf.File(file, "w", fs_strategy="page" if many else None) as root:
            for name, dataset in datasets.items():
                group = root if name == "/" else root.create_group(name)
                _write_group(dataset, group)
                file.check()
        file.check()


def _write_group(dataset: xr.Dataset, group: Any) -> None:
    # A coordinate written after the variables is detached from each and attached again, at
    # quadratic cost.
    dataset = xr.Dataset(coords=dataset.coords, attrs=dataset.attrs).assign(
        {name: dataset.variables[name] for name in dataset.data_vars}
    )
    dump_group(dataset, group)
