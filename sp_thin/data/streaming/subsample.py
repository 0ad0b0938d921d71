"""How many draws stand for a long run."""

from sp_thin.runtime import memory

# The subsample has at most this many bytes or rows, but at least some for each point and chain.
KEPT_BYTES, KEPT_ROWS, KEPT_PER_POINT, KEPT_PER_CHAIN = 2**26, 2**17, 8, 16


def subsample_size(row_bytes: int, n: int, chains: int = 1) -> int:
    """Return the rows to keep for n points. A run of twice as many or more is long."""
    return max(min(KEPT_BYTES // row_bytes, KEPT_ROWS), KEPT_PER_POINT * n, KEPT_PER_CHAIN * chains)


def subsample_bytes(kept: int, row_bytes: int, columns: int, n: int) -> int:
    """Return the memory that reducing a long run to n points takes, by way of `kept` rows."""
    return 3 * kept * row_bytes + memory.working_bytes(kept, columns, n)
