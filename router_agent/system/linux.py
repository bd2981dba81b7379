"""The system calls that Python 3.11 lacks, or that a Python built against an old C library does."""

import ctypes
import os
import select
import signal

_libc = ctypes.CDLL(None, use_errno=True)
_SET_PARENT_DEATH_SIGNAL, _SET_NAME = 1, 15
_PIDFD_OPEN, _PIDFD_GETFD = 434, 438
_NEW_UTS, _NEW_NET = 0x400_0000, 0x4000_0000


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
