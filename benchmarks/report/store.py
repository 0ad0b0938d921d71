"""The results that `make figures` keeps: a CSV file for each part, and how each was made."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

ROOT = Path(__file__).parents[2]
RESULTS, PICTURES = ROOT / "benchmarks/results", ROOT / "docs/figures"


def load(part: str) -> pd.DataFrame:
    return pd.read_csv(RESULTS / f"{part}.csv")


def provenance() -> dict[str, dict[str, Any]]:
    """Return for each finished part its version, commit, machine and seconds."""
    path = RESULTS / "provenance.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def save(part: str, results: pd.DataFrame | None, made: dict[str, Any]) -> None:
    """Keep a part's results. It counts as finished only once they are whole."""
    if results is not None:
        _write(f"{part}.csv", results.to_csv(index=False, float_format="%.5g", lineterminator="\n"))
    every = provenance() | {part: made}
    _write("provenance.json", json.dumps(every, indent=1, sort_keys=True) + "\n")


def _write(name: str, text: str) -> None:
    draft = RESULTS / f"{name}.draft"
    draft.write_text(text, encoding="utf-8", newline="\n")
    draft.replace(RESULTS / name)
