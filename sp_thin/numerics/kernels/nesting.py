"""Exchange points between the blocks of an order, so that every prefix is balanced."""

import numpy as np

from sp_thin.numerics.kernels.jit import kernel
from sp_thin.types import Array


@kernel
def nest(
    gram: Array,
    blocks: Array,
    weights: Array,
    pulls: Array,
    noise: Array,
    starts: Array,
    temperatures: Array,
) -> None:
    """Lower sum_c w_c |S_c|^2, where S_c sums the features f of the points in blocks 0 to c.

    `gram` holds f_i.f_j and `blocks` each point's block. Both `weights[b]` and `pulls[b, j]` are
    sums over c < b: of w_c, and of w_c f_j.S_c. Each point in turn swaps blocks with a Gibbs draw
    among all points, as in `anneal`.
    """
    n = len(blocks)
    home_pull, level, lengths = (
        np.empty(n, np.float32),
        np.empty(n, np.float32),
        np.empty(n, np.float32),
    )
    scores, column = np.empty(n, np.float32), np.empty(len(weights), np.float32)
    for j in range(n):
        home_pull[j], level[j], lengths[j] = pulls[blocks[j], j], weights[blocks[j]], gram[j, j]
    for sweep in range(len(temperatures)):
        for i in range(n):
            a, heat, row = blocks[i], temperatures[sweep], gram[i]
            here, gumbel, home_level, length = pulls[a], noise[starts[sweep, i] :], level[i], row[i]
            for b in range(len(weights)):
                column[b] = pulls[a, i] - pulls[b, i]
            for j in range(n):
                apart = length + lengths[j] - row[j] - row[j]
                shift = home_pull[j] - here[j]
                scores[j] = shift + shift + abs(level[j] - home_level) * apart - heat * gumbel[j]
            best, best_score = i, scores[i]
            for j in range(n):
                score = scores[j] + column[blocks[j]] + column[blocks[j]]
                if score < best_score and blocks[j] != a:
                    best, best_score = j, score
            if best == i:
                continue
            b = blocks[best]
            early, late = min(a, b), max(a, b)
            entering, leaving = (gram[best], row) if a < b else (row, gram[best])
            for c in range(early + 1, len(weights)):
                gained, pull = weights[min(c, late)] - weights[early], pulls[c]
                for j in range(n):
                    pull[j] += gained * (entering[j] - leaving[j])
            blocks[i], blocks[best], level[i], level[best] = b, a, level[best], level[i]
            for j in range(n):
                home_pull[j] = pulls[blocks[j], j]
