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
    drafts = [stage / target.name for target in targets]
    # A folder cannot be renamed over another, so the old one first moves aside.
    asides = [stage / f"old-{target.name}" for target in targets]
    try:
        yield drafts
        for draft, target, aside in zip(drafts, targets, asides, strict=True):
            if draft.is_dir() and target.exists():
                target.rename(aside)
            os.replace(draft, target)
    finally:
        for target, aside in zip(targets, asides, strict=True):
            if aside.exists() and not target.exists():
                aside.rename(target)
        shutil.rmtree(stage, ignore_errors=True)
