import pytest

from sp_thin.runtime.memory import cgroup_limits


@pytest.mark.parametrize(
    ("membership", "name"),
    [
        ("0::/slurm/job_7/step_0", "{}/memory.max"),
        ("5:cpu:/x\n4:memory:/slurm/job_7/step_0", "memory/{}/memory.limit_in_bytes"),
    ],
    ids=["version 2", "version 1"],
)
def test_a_cap_on_the_processs_own_cgroup_or_above_it_is_found(tmp_path, membership, name):
    caps = {"slurm/job_7": "4000000000", "slurm/job_7/step_0": "max", "slurm/job_8": "1"}
    for group, cap in caps.items():
        path = tmp_path / name.format(group)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(cap + "\n")
    (tmp_path / "cgroup").write_text(membership + "\n")
    assert cgroup_limits(tmp_path, tmp_path / "cgroup") == [4_000_000_000]
    assert cgroup_limits(tmp_path, tmp_path / "absent") == []
