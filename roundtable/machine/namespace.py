"""A host's network namespace, and the few things that a lab does inside one."""

import errno
import os
import resource
import socket
import struct
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from ipaddress import ip_address

from roundtable.common.errors import LabError
from roundtable.common.text import quoted
from router_agent.system import linux
from router_agent.system.kernel import Kernel
from router_agent.system.netlink import Netlink, attribute, request
from router_agent.system.route_changes import forget_neighbour

_DELLINK, _SETLINK, _IFNAME, _UP = 17, 19, 3, 1


def run(*command: str, lines: Iterable[str] = ()) -> str:
    """Runs a program with no shell, feeds it the lines, and returns its output."""
    done = subprocess.run(command, input="\n".join([*lines, ""]), capture_output=True, text=True)
    if done.returncode:
        raise LabError(f"{command[0]} failed: {' '.join(done.stderr.split())[:500]}")
    return done.stdout


def allow_many_files() -> None:
    """Raises this process's limit on open files, since it holds several for each host."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 1 << 17), most_files))


def sysctl(settings: Mapping[str, int]) -> None:
    """Writes settings of this thread's network namespace. Keys are paths below /proc/sys/net."""
    for key, value in settings.items():
        try:
            file = os.open(f"/proc/sys/net/{key}", os.O_WRONLY)  # `open` makes twice the calls.
            try:
                os.write(file, b"%d" % value)
            finally:
                os.close(file)
        except OSError as error:
            raise LabError(f"cannot set net/{key} in a host: {error.strerror}") from None


@contextmanager
def host_name(name: str) -> Iterator[None]:
    """Programs that this thread starts meanwhile get a new UTS namespace with this host name."""
    with open("/proc/thread-self/ns/uts") as home:
        linux.unshare_host_name()
        try:
            socket.sethostname(name)
            yield
        finally:
            linux.setns(home.fileno())


class Namespace:
    """A namespace that is held open, so that it outlives the processes in it."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.path = f"/proc/{os.getpid()}/fd/{descriptor}"

    @classmethod
    def of(cls, pid: int, kind: str = "net") -> "Namespace":
        return cls(os.open(f"/proc/{pid}/ns/{kind}", os.O_RDONLY))

    @classmethod
    def of_this_process(cls) -> "Namespace":
        return cls.of(os.getpid())

    @classmethod
    def new(cls) -> "Namespace":
        """Makes an empty network namespace."""
        with open("/proc/thread-self/ns/net") as home:
            linux.unshare_network()
            try:
                return cls(os.open("/proc/thread-self/ns/net", os.O_RDONLY))
            finally:
                linux.setns(home.fileno())

    def close(self) -> None:
        os.close(self.descriptor)

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Moves this thread into the namespace. Sockets and programs that it makes there stay."""
        with open("/proc/thread-self/ns/net") as home:
            linux.setns(self.descriptor)
            try:
                yield
            finally:
                linux.setns(home.fileno())

    def socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        with self.entered():
            return socket.socket(family, kind, protocol)

    def kernel(self) -> closing[Kernel]:
        with self.entered():
            return closing(Kernel())

    @contextmanager
    def netlink(self) -> Iterator[Netlink]:
        with self.entered():
            netlink = Netlink()
        with netlink.socket:
            yield netlink

    def addresses(self, of_any_ipv4_scope: bool = False) -> dict[str, set[str]]:
        """Returns each interface's addresses of global scope, with their prefix lengths."""
        with self.kernel() as kernel:
            held, interfaces = kernel.addresses(of_any_ipv4_scope), kernel.interfaces()
        return {name: held.get(state.ifindex, set()) for name, state in interfaces.items()}

    def count_bytes(self) -> dict[str, tuple[int, int]]:
        """Returns the bytes that each interface has sent, and those that it has received."""
        with self.entered(), open("/proc/thread-self/net/dev", errors="replace") as table:
            rows = [line.split(":") for line in table.readlines()[2:]]
        counts = ((name.strip(), figures.split()) for name, figures in rows)
        return {name: (int(figures[8]), int(figures[0])) for name, figures in counts}

    def count_drops(self) -> dict[str, int]:
        """Returns the packets that each interface with a bandwidth has had no room to queue."""
        with self.kernel() as kernel:
            drops = kernel.drops()
            states = kernel.interfaces() if drops else {}
        return {name: drops[x.ifindex] for name, x in states.items() if x.ifindex in drops}

    def set_link(self, interface: str, up: bool) -> None:
        for code in self._change_link(_SETLINK, interface, _UP if up else 0):
            if up or code != errno.ENODEV:  # One that has been deleted is as good as down.
                raise LabError(f"cannot change {interface}: {os.strerror(code)}")

    def delete_link(self, interface: str) -> None:
        """Deletes an interface, if it is there."""
        for code in self._change_link(_DELLINK, interface, 0):
            if code != errno.ENODEV:
                raise LabError(f"cannot delete {interface}: {os.strerror(code)}")

    def forget_neighbours(self, neighbours: Iterable[tuple[str, str]]) -> None:
        """Drops any MAC address that is known for each address, given after its interface."""
        with self.netlink() as netlink:
            states = Kernel(netlink).interfaces()
            netlink.change(
                forget_neighbour(states[name].ifindex, ip_address(address).packed)
                for name, address in neighbours
                if name in states
            )

    def _change_link(self, kind: int, interface: str, flags: int) -> list[int]:
        """Returns the error's code, if there is one."""
        body = struct.pack("=BxHiII", 0, 0, 0, flags, _UP)
        body += attribute(_IFNAME, interface.encode() + b"\0")
        with self.netlink() as netlink:
            return [code for _, code in netlink.change([request(kind, 0, body)])]


class Namespaces(dict[str, Namespace]):
    """Each node's network namespace, by the node's name."""

    def __missing__(self, name: str) -> Namespace:
        raise LabError(f"{quoted(name)} has just been removed from the lab")


def run_batches(program: str, lines: Iterable[tuple[Namespace, str]]) -> None:
    """Runs `ip`, `bridge`, `tc` or `nft` once in each namespace, on the lines given for it."""
    batches: dict[Namespace, list[str]] = {}
    for namespace, line in lines:
        batches.setdefault(namespace, []).append(line)

    def run_in(namespace: Namespace) -> None:
        with namespace.entered():
            run(program, "-f" if program == "nft" else "-batch", "-", lines=batches[namespace])

    with ThreadPoolExecutor() as pool:
        list(pool.map(run_in, batches))
