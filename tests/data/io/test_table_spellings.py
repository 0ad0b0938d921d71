"""A table with known columns, chains and rows reads back, however it is spelled.

SP_THIN_TABLES sets the number of cases.
"""

import csv
import gzip
import io
import os
import re
import warnings
from dataclasses import dataclass, field

import numpy as np
import pytest

from sp_thin.data.io.read import opened
from sp_thin.data.io.tables import lines
from sp_thin.data.io.tables.options import ReadOptions

CASES = int(os.environ.get("SP_THIN_TABLES", 400))
NAMES = ["mu", "sigma", "Na", "0.5", "2019", "dose (mg)", "dose\n(mg)", "größe", "step_size", "lp"]
NAMES += ["a;b", "x, y", "time", "Inf"]
TITLES = [["Results"], ["Results of the second run"], ["Model", "linear"], ["seed", "42"], []]
TITLES += [["Exported", "01.03.2026"], ["# a comment, with 1.5 in it"], ["[ID: 9409050143]"]]


@dataclass
class Case:
    rng: np.random.Generator
    columns: dict = field(default_factory=dict)  # cells as they are written, with decimal points
    truth: dict = field(default_factory=dict)
    lengths: list = field(default_factory=list)
    excluded: list = field(default_factory=list)
    said: list = field(default_factory=list)  # words that the warnings must hold
    joins: list = field(default_factory=list)  # rows before which the header stands again

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability


def add_values(case, size):
    rng, count = case.rng, int(case.rng.integers(1, 5))
    names = [str(name) for name in rng.choice(NAMES, count, replace=False)]
    if numbered := case.chance(0.15):
        names = [str(k) for k in np.arange(count + 1) + case.pick(0, 2019)]
    for name in names:
        form = case.pick("%.6g", "%.4f", "%.5E", "%r")
        values = rng.normal(case.pick(0, 5, -1500), case.pick(1, 20), size).tolist()
        case.columns[name] = [form % value for value in values]
        case.truth[name] = np.array(case.columns[name], float)
    for k in range(0 if numbered else case.pick(0, 0, 1, 2, 6)):
        kind, name = case.pick("flag", "count", "label", "date"), f"extra{k}"
        if kind == "flag":
            words = case.pick(("FALSE", "TRUE"), ("false", "true"), ("False", "True"))
            case.truth[name] = rng.integers(2, size=size)
            case.columns[name] = [words[flag] for flag in case.truth[name]]
        elif kind == "count":
            case.truth[name] = rng.poisson(4, size)
            case.columns[name] = list(map(str, case.truth[name]))
        else:
            words = ["up", "far down", "a, b"] if kind == "label" else ["01.03.2026", "02.03.2026"]
            case.columns[name] = list(rng.choice(words, size))
            case.excluded.append(f"~{name}")
    order = list(case.columns) if numbered else rng.permutation(list(case.columns))
    case.columns = {str(name): case.columns[name] for name in order}


def add_bookkeeping(case, chains, draws):
    """Return the order in which the rows are written."""
    chain, draw = np.divmod(np.arange(chains * draws), draws)
    counter = case.pick(None, "draw", "Iteration", "state", "Gen", "step")
    label = case.pick(None, "chain", ".chain", "chain_id", "Replicate_ID", "run")
    order, first = np.arange(chains * draws), {}
    if label and case.chance(0.4):
        order = np.lexsort((chain, draw))
    if counter:
        values = draw * (step := case.pick(1, 100))
        if step > 1 and case.chance(0.5):  # an odd first and last step, and a missing state
            values = np.maximum(values, 1) + 100 * (draw > 20) - 63 * (draw == draws - 1)
        if label == "Replicate_ID" and case.chance(0.5):
            values = np.argsort(order)
        first[counter] = list(map(str, values))
        if chains == 1 and case.chance(0.3):
            stop, again = draws // 2, case.pick(1, 4)
            order = np.r_[order[:stop], order[stop - again :]]
            case.said.append("repeated")
    if (counter, label) == ("Iteration", "chain") and "lp" in case.truth:  # Turing's signs
        del case.truth["lp"], case.columns["lp"]
        case.truth["a"] = case.rng.normal(size=len(draw))
        case.columns["a"] = list(map(repr, case.truth["a"].tolist()))
    if label:
        first[label] = list(map(str, chain + 1))
    elif chains == 1 and case.chance(0.2):
        first[".chain"] = ["NA"] * draws
    elif not counter or case.chance(0.3):
        case.joins = list(range(draws, chains * draws, draws))
    if case.chance(0.2):
        first[case.pick("lp__", "LP__")] = [f"{v:.3f}" for v in case.rng.normal(size=len(draw))]
    case.columns = first | case.columns
    return order


def written(case, order):
    separator, mark = case.pick((",", "."), ("\t", "."), (";", ","), (",", ","), (" ", "."))
    header = list(case.columns)
    rows = [[column[row] for column in case.columns.values()] for row in order]
    number = re.compile(r"-?\d+\.\d+([eE].*)?")
    rows = [[c.replace(".", mark) if number.fullmatch(c) else c for c in row] for row in rows]
    foot = []
    if indexed := separator != " " and case.chance(0.3):
        header, rows = ["", *header], [[str(k), *row] for k, row in enumerate(rows)]
        if case.chance(0.4):
            foot = [[word, *rows[0][1:]] for word in ("mean", "std")]
            case.said.append("'mean'")
    titles = [case.pick(*TITLES) for _ in range(case.pick(0, 0, 1, 3))]
    worded = any(not re.fullmatch(r"[\d.]*|Inf", name) for name in header)
    if not worded or len(header) <= 2 or separator == " ":
        # Then a title can be as good a header as the header, or as good a row as the rows.
        titles = [title for title in titles if not title or title[0][0] in "#["][: worded * 9]
    if not worded and case.joins:
        case.lengths, case.joins = [len(order)], []
    if separator in "\t;," and case.chance(0.3):
        titles = [title + [""] * (len(header) - len(title)) for title in titles]
    if separator == "\t" and not indexed and len(header) > 1 and worded and case.chance(0.3):
        header.insert(case.pick(1, len(header)), "")
    if separator != " " and case.chance(0.15):
        rows, foot = ([[*row, ""] for row in part] for part in (rows, foot))
    for row in reversed(case.joins):
        rows.insert(row, header)

    text = io.StringIO()
    options = {"delimiter": separator, "lineterminator": "\n"}
    text.writelines(separator.join(title) + "\n" for title in titles)
    quoting = csv.QUOTE_ALL if case.chance(0.3) or len(header) == 1 else csv.QUOTE_MINIMAL
    csv.writer(text, quoting=quoting, **options).writerow(header)
    for row in [*rows, *foot]:
        csv.writer(text, quoting=quoting if row is header else 0, **options).writerow(row)
    content = text.getvalue()[: -1 if case.chance(0.2) else None]
    content = content.replace("\n", case.pick("\n", "\r\n"))
    data = content.encode(case.pick("utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return gzip.compress(data) if case.chance(0.1) else data


def made_up(seed):
    case = Case(np.random.default_rng(seed))
    chains, draws = case.pick(1, 1, 2, 4), case.pick(40, 75, 130)
    case.lengths = [draws] * chains
    add_values(case, chains * draws)
    return case, written(case, add_bookkeeping(case, chains, draws))


def fault_in(seed, path):
    case, data = made_up(seed)
    path.write_bytes(data)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with opened(
                path, "posterior", ReadOptions(case.excluded or None, to_compact=True)
            ) as found:
                draws, starts = found.datasets["posterior"], found.rows("posterior").starts
        except ValueError as error:
            return f"refused: {error}"
    said = " ".join(str(warning.message) for warning in caught)
    if {*draws.data_vars} != {*case.truth, *(name[1:] for name in case.excluded)}:
        return f"variables {list(draws.data_vars)}"
    lengths = np.diff(starts, append=draws.sizes["chain"] * draws.sizes["draw"])
    if lengths.tolist() != case.lengths:
        return f"chains of {lengths}: {said}"
    if any(not np.array_equal(draws[k].values.ravel(), values) for k, values in case.truth.items()):
        return "other values"
    return next((f"silent on {word}" for word in case.said if word not in said), None)


@pytest.mark.parametrize("half", range(2))
def test_a_table_reads_back_however_it_is_spelled(tmp_path, monkeypatch, half):
    monkeypatch.setattr(lines, "BLOCK", 2**13)
    faults = {seed: fault_in(seed, tmp_path / "in.csv") for seed in range(half, CASES, 2)}
    assert not {seed: fault for seed, fault in faults.items() if fault}
