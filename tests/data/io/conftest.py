import numpy as np
import pytest


@pytest.fixture
def stan_text():
    """Return a function that writes Stan's sampler output for some rows."""

    def write(names, rows, warmup=0, thin=1):
        lines = ["# stan_version_major = 2", "# model = demo_model", "# method = sample (Default)"]
        lines += [
            f"#     num_samples = {(len(rows) - warmup) * thin}",
            f"#     num_warmup = {warmup * thin}",
        ]
        lines += [f"#     save_warmup = {'true' if warmup else 'false'}", f"#     thin = {thin}"]
        body = [",".join(map(repr, [-1.5, 0.25, 0, *row])) for row in np.asarray(rows).tolist()]
        lines += [",".join(["lp__", "stepsize__", "divergent__", *names]), *body[:warmup]]
        lines += [
            "# Adaptation terminated",
            "# 1.1, 0.9",
            *body[warmup:],
            "#  Elapsed Time: 1 seconds",
        ]
        return "\n".join(lines) + "\n"

    return write
