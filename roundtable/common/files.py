"""Writes a file whole or not at all."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from roundtable.common.errors import InputError


def save(target: str | os.PathLike[str], pieces: Iterable[str]) -> None:
    try:
        if os.path.exists(target) and not os.path.isfile(target):  # It is a pipe or a device.
            _write(Path(target), pieces)
            return
        path = Path(os.path.realpath(target))
        draft = path.with_name(f".roundtable-{os.urandom(4).hex()}")
        try:
            _write(draft, pieces)
            if path.exists():
                shutil.copymode(path, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: cannot write it: {error.strerror}") from None


def _write(path: Path, pieces: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.writelines(pieces)
