"""The system calls that Python 3.11 lacks, or that a Python built against an old C library does."""

import ctypes
import os
import select
import signal
import socket
import struct

_libc = ctypes.CDLL(None, use_errno=True)
_SET_PARENT_DEATH_SIGNAL, _SET_NAME = 1, 15
_PIDFD_OPEN, _PIDFD_GETFD = 434, 438
_OWN_FOLDERS, _NEW_UTS, _NEW_NET = 0x200, 0x400_0000, 0x4000_0000

# A socket's filter is a program in classic BPF.
_ATTACH_FILTER, _INSTRUCTION = 26, struct.Struct("=HBBI")
_LOAD_WORD, _SKIP_IF_EQUAL, _KEEP_BYTES = 0x20, 0x15, 0x06


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(code := ctypes.get_errno(), os.strerror(code))
    return result


def setns(descriptor: int) -> None:
    """Moves the calling thread into the namespace to which the descriptor refers."""
    _checked(_libc.setns(descriptor, 0))


def unshare_host_name() -> None:
    """Gives this process a UTS namespace, and so a host name, of its own."""
    _checked(_libc.unshare(_NEW_UTS))


def unshare_network() -> None:
    """Moves this thread into a new network namespace."""
    _checked(_libc.unshare(_NEW_NET))


def unshare_folders() -> None:
    """Gives this thread a root and a working folder of its own, so it can enter other mounts."""
    _checked(_libc.unshare(_OWN_FOLDERS))


def mount(source: str, target: str, kind: str = "", flags: int = 0, options: str = "") -> None:
    texts = map(os.fsencode, (source, target, kind))
    _checked(_libc.mount(*texts, ctypes.c_ulong(flags), options.encode()))


def die_with_parent() -> None:
    """Have the kernel kill this process when its parent ends."""
    _checked(_libc.prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL)))


def name_process(name: str) -> None:
    """Sets the name that `ps` and `top` show for this process."""
    _checked(_libc.prctl(_SET_NAME, name.encode()))


def pidfd_open(pid: int) -> int:
    """Returns a descriptor that refers to a process, and that can be read once it has ended."""
    return _checked(_libc.syscall(_PIDFD_OPEN, pid, 0))


def copy_descriptor(pidfd: int, descriptor: int) -> int:
    """Returns a copy of a descriptor that is open in the process to which `pidfd` refers."""
    return _checked(_libc.syscall(_PIDFD_GETFD, pidfd, descriptor, 0))


def await_end(pidfd: int) -> None:
    """Sleeps until a process has ended. It need not be a child."""
    has_ended = select.poll()
    has_ended.register(pidfd, select.POLLIN)
    has_ended.poll()


def filter_by_word(receiver: socket.socket, offset: int, value: int, keeps_equal: bool) -> None:
    """Has the kernel drop packets by whether the big-endian word at `offset` is `value`."""
    program = ctypes.create_string_buffer(
        _INSTRUCTION.pack(_LOAD_WORD, 0, 0, offset)
        + _INSTRUCTION.pack(_SKIP_IF_EQUAL, not keeps_equal, keeps_equal, value)
        + _INSTRUCTION.pack(_KEEP_BYTES, 0, 0, 0xFFFF_FFFF)
        + _INSTRUCTION.pack(_KEEP_BYTES, 0, 0, 0)
    )
    location = struct.pack("HP", len(program) // _INSTRUCTION.size, ctypes.addressof(program))
    receiver.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, location)
