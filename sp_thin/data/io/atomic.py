"""Write under a temporary name, then rename."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def require_folder(target: Path) -> None:
    """Refuse a target whose folder is missing or cannot be written."""
    folder = target.parent
    if not folder.is_dir():
        raise FileNotFoundError(f"The folder {folder} does not exist; create it to write {target}.")
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise PermissionError(
            f"Cannot write to the folder {folder} ({error.strerror}); put {target.name} elsewhere."
        ) from None


@contextmanager
def staged(*targets: Path) -> Iterator[list[Path]]:
    """Yield a path to write for each target in one folder. They land only if all are written."""
    require_folder(targets[0])
    stage = Path(tempfile.mkdtemp(prefix=".sp-thin-", dir=targets[0].parent))
    try:
        drafts = [stage / target.name for target in targets]
        yield drafts
        for draft, target in zip(drafts, targets, strict=True):
            if draft.is_dir() and target.exists():  # a folder cannot be renamed over another
                target.rename(stage / f"old-{target.name}")
            os.replace(draft, target)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
