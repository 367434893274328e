"""Outputs that appear whole or not at all."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from netsim.core.errors import InputError

AnyPath: TypeAlias = str | PathLike[str]


@contextmanager
def whole_file(path: AnyPath) -> Iterator[Path]:
    """Yield a draft path with the same name; it replaces `path` if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file to write.")
    with _drafts(target) as drafts:
        yield drafts / target.name
        target.parent.mkdir(parents=True, exist_ok=True)
        (drafts / target.name).replace(target)


@contextmanager
def whole_folder(path: AnyPath) -> Iterator[Path]:
    """Yield an empty draft folder whose files move into `path` if the block succeeds.

    Files of the same name are replaced. Whatever else the user keeps in `path` stays.
    """
    target = Path(path)
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file. Name a folder to write into.")
    with _drafts(target) as drafts:
        draft = drafts / "draft"
        draft.mkdir()
        yield draft
        target.parent.mkdir(parents=True, exist_ok=True)
        _move_into(draft, target)


def _move_into(draft: Path, target: Path) -> None:
    if draft.is_dir() and target.is_dir():
        for entry in sorted(draft.iterdir()):
            _move_into(entry, target / entry.name)
    else:
        draft.replace(target)


@contextmanager
def _drafts(target: Path) -> Iterator[Path]:
    # A rename is atomic only within one file system, so draft as near the target as possible.
    nearest = next(p for p in (target, *target.absolute().parents) if p.is_dir())
    drafts = None
    try:
        drafts = Path(tempfile.mkdtemp(prefix=".netsim-", dir=nearest))
        yield drafts
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Choose a writable place with room."
        ) from error
    finally:
        if drafts is not None:
            shutil.rmtree(drafts, ignore_errors=True)
