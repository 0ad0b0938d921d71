"""Judge a change to a method: print each cell beside the baseline, and mark those that moved.

`docs/contributing.md` says what the cells are.
"""

import argparse
import time

from report import store
from report.cells import cells_of
from report.screen import compared, screen
from timing import hardware


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="to see whether a mark is chance")
    parser.add_argument("--cases", metavar="FILE", help="also write each case's figures as CSV")
    given, start = parser.parse_args(), time.perf_counter()

    from studies.scorecard import measure

    rows = measure(given.seed)
    if given.cases:
        rows.to_csv(given.cases, index=False)
    print(screen(compared(cells_of(rows), store.load("scorecard"))))
    if (machine := store.provenance()["scorecard"]["machine"]) != hardware():
        print(f"The baseline is from another machine, which can move the times: {machine}.")
    print(f"That took {(time.perf_counter() - start) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
