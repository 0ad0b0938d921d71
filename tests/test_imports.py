"""Imports point one way: down the list in docs/contributing.md."""

import ast
from collections import Counter
from pathlib import Path

import sp_thin

LAYERS = """__main__ cli plots arrays compaction prediction estimation diagnostics backends data
    methods numerics runtime types""".split()  # noqa: SIM905
PACKAGE = Path(sp_thin.__file__).parent


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def modules():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        yield path, LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))


def test_no_module_imports_from_a_layer_above_it():
    upward = [
        (path.name, parts[1])
        for path, layer in modules()
        for parts in imported(path)
        if parts[0] == "sp_thin" and parts[1] in LAYERS[:layer]
    ]
    assert not upward


def test_labels_stop_at_data_and_compiled_code_stays_in_kernels():
    for path, layer in modules():
        libraries = {parts[0] for parts in imported(path)}
        if layer > LAYERS.index("data"):
            assert not libraries & {"xarray", "pandas", "arviz", "dask"}, path
        if path.parent.name not in ("kernels", "runtime"):
            assert "numba" not in libraries, path


def test_only_the_backends_know_a_kind_of_model():
    packages = {"pymc", "pytensor", "bambi", "formulae", "bridgestan", "jax", "numpyro"}
    for path, layer in modules():
        for parts in imported(path) if LAYERS[layer] != "backends" else ():
            assert parts[0] not in packages, path
            assert parts[1:2] != ["backends"] or not (PACKAGE / "backends" / parts[2]).is_dir(), (
                path
            )


def test_no_two_files_share_a_name_but_for_each_backends_own():
    names = Counter(path.stem for path, _ in modules())
    assert {name for name in names if names[name] > 1} == {"__init__", "backend"}
