"""Files that appear whole or not at all."""

import contextlib
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import ModelError
from .text import FilePath


@contextlib.contextmanager
def whole_file(path: FilePath, mode: str = "w") -> Iterator[IO[Any]]:
    """Write beside the target, and put the result in its place only when complete."""
    options: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe must not be replaced
        with open(path, mode, **options) as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with open(draft, mode.replace("w", "x"), **options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except BaseException as error:
        draft.unlink(missing_ok=True)
        if isinstance(error, UnicodeEncodeError):
            raise unwritable(path, error) from None
        if isinstance(error, OSError) and error.filename == str(draft):
            error.filename = os.fspath(path)
        raise
    try:
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        reason = f"cannot be replaced ({error.strerror or error}); the finished file is kept as {_keep(draft, target)}"
        raise OSError(error.errno, reason, os.fspath(path)) from None


def unwritable(path: FilePath, error: UnicodeEncodeError) -> ModelError:
    near = error.object[max(error.start - 20, 0) : error.end]
    return ModelError(f"{path}: cannot write {near!r}, which ends in half of a Unicode character")


def _keep(draft: Path, target: Path) -> Path:
    """Give the draft a name that its owner will find, if the folder allows."""
    names = (target.with_name(f"{target.stem[:100]} ({number}){target.suffix}") for number in itertools.count(2))
    with contextlib.suppress(OSError):
        return draft.rename(next(name for name in names if not name.exists()))
    return draft
