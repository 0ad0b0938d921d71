"""Save a result in the format that its path names: whole, or refused before the work."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.tied_groups import is_carried_whole
from sp_thin.data.containers.var_names import sampled_names
from sp_thin.data.io.atomic import require_folder
from sp_thin.data.io.names import require_names
from sp_thin.data.io.stan.stan_writer import (
    config_path,
    require_stan_names,
    suits_stan,
    write_stan_csv,
)
from sp_thin.data.io.stores.store_reader import is_zarr
from sp_thin.data.io.stores.store_writer import write_store
from sp_thin.data.io.tables.table_writer import table_groups, write_table
from sp_thin.runtime import memory
from sp_thin.runtime.argument_checks import require_package
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.progress import stage
from sp_thin.types import Array

TABLES = {".csv": "a table", ".parquet": "Parquet"}
SUFFIXES = {".nc": "netCDF", ".zarr": "Zarr", **TABLES}
STAN = "Stan CSV"
# Separately named variables in a store. Each costs milliseconds, and more as they grow in number.
MAX_VARIABLES = 5000


def check_target(target: Path, inputs: Sequence[Path], force: bool, layout: str | None) -> None:
    """Refuse a path that cannot or must not be written. `layout` is a flag's name, or None."""
    if target.suffix not in SUFFIXES:
        raise ValueError(f"{target} must end in {', '.join(SUFFIXES)}, which sets the format.")
    if layout and target.suffix not in (fitting := [".csv"] if layout == "stan" else TABLES):
        raise ValueError(
            f"--{layout} writes a table, so {target} must end in {' or '.join(fitting)}."
        )
    if package := {".zarr": "zarr", ".parquet": "pyarrow"}.get(target.suffix):
        require_package(package, target.suffix[1:], f"{target} is {SUFFIXES[target.suffix]}")
    sources = [*inputs, *(config_path(csv) for csv in inputs if csv.suffix == ".csv")]
    stan = target.suffix == ".csv" and layout in (None, "stan")
    for path in [target, config_path(target)] if stan else [target]:
        for source in filter(Path.exists, sources):
            here, there = path.resolve(), source.resolve()
            linked = path.exists() and path.samefile(source)
            if linked or here.is_relative_to(there) or there.is_relative_to(here):
                raise ValueError(
                    f"Writing {path} would overwrite the input {source}; choose another name."
                )
        if path.is_dir() and not (target.suffix == ".zarr" and is_zarr(path)):
            raise FileExistsError(
                f"{path} is a folder, which is never replaced; choose another name."
            )
        if (path.exists() or path.is_symlink()) and not force:
            raise FileExistsError(f"{path} already exists; pass --force to replace it.")
    require_folder(target)


def check_format(
    source: Groups, group: str, chosen: Sequence[Hashable], target: Path, layout: str | None
) -> str:
    """Return the format for a result of `source`, refusing one that could not hold it."""
    kind = SUFFIXES[target.suffix]
    if kind == "Parquet":
        return kind
    if layout == "stan":
        require_stan_names(draws := source.draws(group), set(chosen) & {*sampled_names(draws)})
    if target.suffix == ".csv":
        require_names(replace(source, datasets={group: source.draws(group)}), kind)
        is_plain = source.table is not None and not source.table.is_stans  # and so stays
        suits = not layout and not is_plain and suits_stan(source, group)
        return STAN if layout == "stan" or suits else kind
    if (count := sum(len(d.data_vars) for d in source.datasets.values())) > MAX_VARIABLES:
        raise ValueError(
            f"There are {count:,} separately named variables, and {kind} is written for at most "
            f"{MAX_VARIABLES:,}. Write .csv, or name the columns as elements of arrays: x[1], x[2]."
        )
    require_names(source, kind)
    if not find_spec("dask"):
        for name, dataset in source.datasets.items():
            if is_carried_whole(source.datasets, name, group):
                memory.require(
                    3 * max([v.nbytes for v in dataset.variables.values()], default=0),
                    f"Install Dask (the extra 'dask'), and {listed([name])} is streamed.",
                )
    return kind


def write_result(
    result: Groups, group: str, target: Path, kind: str, labels: Mapping[str, Array]
) -> list[str]:
    """Write the result whole or not at all, and return the groups that the format cannot hold."""
    try:
        with stage(f"writing {target.name}"):
            if kind == STAN:
                write_stan_csv(result, group, target)
                return [name for name in result.datasets if name != group]
            if target.suffix in TABLES:
                write_table(result, group, target, labels)
                return [name for name in result.datasets if name not in table_groups(result, group)]
            write_store(result, target, kind == "Zarr")
            return []
    except OSError as error:
        raise OSError(
            f"Could not write {target} ({error.strerror or error}); free some space, or write it "
            "elsewhere."
        ) from error
