"""The paper's table of error ratios, and its picture."""

import orange_chains
import pandas as pd
from orange_chains import reproduce
from report.store import PICTURES


def measure() -> pd.DataFrame:
    name, sample = orange_chains.sampler()
    tables = reproduce.study(sample, reproduce.REPLICATES)
    reproduce.figure(tables).savefig(PICTURES / "orange_ratios.png", dpi=110)
    ratios = pd.concat(tables, names=["method", "parameter"]).reset_index()
    return ratios.assign(sampler=name, replicates=reproduce.REPLICATES)
