"""Gives a node files and folders that it alone sees, by mounts in its own mount namespace.

Nothing is written to the machine's file systems. A mount needs something to be mounted on, so a
folder that lacks it is first replaced by a stand-in, on which all its entries are mounted again.
"""

import os
import stat
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

from roundtable.common.errors import InputError
from roundtable.common.text import printable
from router_agent.system import linux

_BIND, _MOVE, _RECURSIVE = 0x1000, 0x2000, 0x4000


def give_files(mounts: str, files: Mapping[str, str], store: Path) -> dict[str, Path]:
    """Mounts them in the namespace at the path `mounts`. One that ends in a slash is a folder.

    Their contents are kept in `store`, which it makes. It returns the place of each there.
    """
    store.mkdir()
    with ThreadPoolExecutor(1) as pool:  # A thread cannot share its folders again, so it must end.
        return pool.submit(_give, mounts, files, store).result()


def _give(mounts: str, files: Mapping[str, str], store: Path) -> dict[str, Path]:
    kept = {}
    with ExitStack() as stack:
        namespace = stack.enter_context(open(mounts, "rb")).fileno()
        linux.unshare_folders()
        linux.setns(namespace)
        # A descriptor still leads to the store when one of these mounts has covered it.
        held = os.open(store, os.O_RDONLY)
        stack.callback(os.close, held)
        for number, (path, text) in enumerate(sorted(files.items())):
            source = Path(f"/proc/thread-self/fd/{held}/{number}")
            try:
                _make(source, text, is_folder=path.endswith("/"))
                linux.mount(str(source), str(_mount_point(path, source, namespace)), flags=_BIND)
            except OSError as error:
                cause = error.strerror.lower() if error.strerror else error
                raise InputError(f"cannot have {printable(path)} of its own: {cause}") from None
            kept[path] = store / str(number)
    return kept


def _make(path: Path, text: str, is_folder: bool) -> None:
    """A daemon may give up root, and must still be able to write to its folder."""
    if is_folder:
        path.mkdir()
    else:
        path.write_bytes(text.encode(errors="replace"))
    path.chmod(0o777 if is_folder else 0o755 if text.startswith("#!") else 0o644)


def _mount_point(path: str, source: Path, namespace: int) -> Path:
    """Returns where a path leads, after making something there to mount the source on."""
    target = Path(os.path.realpath(path))
    if target.exists():
        if target.is_dir() != source.is_dir():
            raise OSError(0, f"the machine has a {'folder' if target.is_dir() else 'file'} there")
        return target
    parent = next(each for each in target.parents if each.exists())
    if parent.stat().st_dev != source.stat().st_dev:  # Otherwise it is one of the lab's already.
        _replace_by_stand_in(parent, source.with_suffix(".parent"))
        linux.setns(namespace)  # If that was the root, this moves us on top of it.
    for folder in reversed(target.parents):
        if not folder.exists():
            _make(folder, "", is_folder=True)
    _make(target, "", source.is_dir())
    return target


def _replace_by_stand_in(folder: Path, stand_in: Path) -> None:
    stand_in.mkdir()
    stand_in.chmod(stat.S_IMODE(folder.stat().st_mode))
    linux.mount(str(stand_in), str(stand_in), flags=_BIND)  # Only a mount can be moved.
    for entry in folder.iterdir():
        with suppress(FileNotFoundError, PermissionError):  # It has just gone, or is not ours.
            if entry.is_symlink():
                (stand_in / entry.name).symlink_to(entry.readlink())
            else:
                _make(stand_in / entry.name, "", entry.is_dir())
                linux.mount(str(entry), str(stand_in / entry.name), flags=_BIND | _RECURSIVE)
    linux.mount(str(stand_in), str(folder), flags=_MOVE)
