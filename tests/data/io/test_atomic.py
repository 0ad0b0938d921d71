"""An interrupted write leaves the old file or the new one."""

from unittest.mock import patch

import pytest

from sp_thin.data.io.atomic import staged


def test_a_folder_that_has_moved_aside_is_put_back(tmp_path):
    (target := tmp_path / "out.zarr").mkdir()
    (target / "old").touch()
    with (
        patch("os.replace", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
        staged(target) as (draft,),
    ):
        draft.mkdir()
    assert [path.name for path in tmp_path.rglob("*")] == ["out.zarr", "old"]
