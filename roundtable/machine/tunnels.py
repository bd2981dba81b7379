"""VXLAN tunnels, which carry a lab's links, LANs and control network between its machines.

A tunnel's device is made in the machine's own network namespace, and at once put into one of the
lab's. Its packets then travel on the machine's network, yet the lab has no route to that.
"""

import ctypes
import socket
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from ipaddress import IPv4Address

from roundtable.common.errors import LabError
from roundtable.machine.namespace import Namespace, run, run_batches, sysctl
from roundtable.topology.limits import MAX_MTU

UDP_PORT = 18112
VNIS = 1 << 24

CONTROL_TUNNEL = "tunnel"
"""The device that joins the namespaces of all the lab's workers."""
_FIRST_CONTROL_ADDRESS = IPv4Address("169.254.0.1")
_VNI = "@th,96,24"
"""The 24 bits that follow the UDP header and VXLAN's flags."""
_ADVICE = "each machine needs Linux 5.12 or later, and nftables: sudo apt-get install nftables"
_OVERHEAD = {socket.AF_INET: 50, socket.AF_INET6: 70}
_PATH_MTU = {socket.AF_INET: (socket.IPPROTO_IP, 14), socket.AF_INET6: (socket.IPPROTO_IPV6, 24)}
_IP_AND_UDP_HEADERS = 28
_CLOSED_PORT, _TRIES, _WAIT_SECONDS = 9, 8, 0.5


def control_address(machine: int) -> str:
    return str(_FIRST_CONTROL_ADDRESS + machine)


class Tunnels:
    """One machine's ends of one lab's tunnels.

    Several labs can share a machine, because each takes its VNIs from a random first one. If two
    ever want the same, the kernel refuses the second, so their traffic cannot mix.
    """

    def __init__(
        self, underlay: Namespace, here: int, addresses: Sequence[str], first_vni: int
    ) -> None:
        """`underlay` is the machine's own network namespace. `addresses` has every machine's."""
        self._underlay, self._addresses, self._first_vni = underlay, addresses, first_vni
        self.here = here
        self._others = [machine for machine in range(len(addresses)) if machine != here]
        self._filter = TunnelFilter(underlay, f"roundtable-{first_vni}", UDP_PORT, addresses)

    def open_control(self) -> int:
        """Joins this process's namespace to the other workers'. Returns the largest MTU."""
        mtu = min([MAX_MTU, *map(self._mtu_towards, self._others)])
        sysctl({"ipv6/conf/default/disable_ipv6": 1})
        # A connection that cannot be closed would keep this namespace and its tunnel for minutes.
        sysctl({"ipv4/tcp_orphan_retries": 1, "ipv4/tcp_fin_timeout": 1})
        with closing(Namespace.of_this_process()) as ours:
            self.add(ours, {CONTROL_TUNNEL: -1}, mtu)
            run_batches(
                "bridge", ((ours, x) for x in self.flooding(CONTROL_TUNNEL, (), self._others))
            )
        address = f"address add {control_address(self.here)}/16 dev {CONTROL_TUNNEL}"
        run("ip", "-batch", "-", lines=[address, "link set lo up", f"link set {CONTROL_TUNNEL} up"])
        return mtu

    def unreachable(self, mtu: int) -> list[int]:
        """Sets the control network's MTU, and returns the machines that a full packet misses."""
        run("ip", "link", "set", CONTROL_TUNNEL, "mtu", str(mtu))
        with ThreadPoolExecutor() as pool:
            answers = pool.map(lambda machine: _answers(machine, mtu), self._others)
            return [machine for machine, ok in zip(self._others, answers, strict=True) if not ok]

    def add(self, namespace: Namespace, numbers: dict[str, int], mtu: int) -> None:
        """Makes tunnels in a namespace. `numbers` has each one's segment number, by its name."""
        options = f"local {self._addresses[self.here]} dstport {UDP_PORT}"
        vnis = {name: (self._first_vni + 1 + number) % VNIS for name, number in numbers.items()}
        lines = (
            f"link add {name} netns {namespace.path} mtu {mtu} type vxlan id {vni} {options}"
            for name, vni in vnis.items()
        )
        try:
            run_batches("ip", ((self._underlay, line) for line in lines))
        except LabError as error:
            if "VNI" in str(error) or "exists" in str(error):
                raise LabError("another lab happens to use the same VXLAN id; try again") from None
            raise LabError(f"cannot make a VXLAN tunnel: {error}") from None
        # Only now are these VNIs known to be no other lab's. A tunnel hears nothing until it is up.
        self._filter.protect(vnis.values())

    def flooding(self, name: str, old: Iterable[int], new: Iterable[int]) -> Iterator[str]:
        """Yields the lines for `bridge -batch` that change where a tunnel's broadcasts go."""
        before, after = {*old} - {self.here}, {*new} - {self.here}
        for verb, machines in ("append", after - before), ("delete", before - after):
            for machine in machines:
                yield f"fdb {verb} 00:00:00:00:00:00 dev {name} dst {self._addresses[machine]}"

    def _mtu_towards(self, machine: int) -> int:
        address = self._addresses[machine]
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with self._underlay.socket(family, socket.SOCK_DGRAM) as asking:
            try:
                asking.connect((address, UDP_PORT))
            except OSError as error:
                raise LabError(f"cannot reach {address}: {error.strerror}") from None
            return asking.getsockopt(*_PATH_MTU[family]) - _OVERHEAD[family]


def _answers(machine: int, mtu: int) -> bool:
    """Sends a full packet to a closed port. The refusal shows that the tunnel passes both ways."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.settimeout(_WAIT_SECONDS)
        sender.connect((control_address(machine), _CLOSED_PORT))
        for _ in range(_TRIES):
            with suppress(OSError):
                try:
                    sender.send(bytes(mtu - _IP_AND_UDP_HEADERS))
                    sender.recv(1)
                except ConnectionRefusedError:
                    return True
    return False


class TunnelFilter:
    """A table in the machine's own firewall, which drops what strangers send to one lab's VNIs.

    Linux's VXLAN listens on every interface, and takes frames from anyone who names the right VNI.
    The table belongs to a netlink socket of this process, which is why the library is used and not
    the program `nft`. The kernel removes it when the process ends, however that happens. Until
    then nobody else can, not even a firewall that is reloaded with `flush ruleset`.
    """

    def __init__(self, underlay: Namespace, name: str, port: int, machines: Sequence[str]) -> None:
        """`machines` has the addresses that are let in, which are all of one family."""
        try:
            self._library = ctypes.CDLL("libnftables.so.1")
        except OSError:
            raise LabError(f"nftables is missing; {_ADVICE}") from None
        self._library.nft_ctx_new.restype = ctypes.c_void_p
        self._library.nft_ctx_get_error_buffer.restype = ctypes.c_char_p
        with underlay.entered():
            self._context = ctypes.c_void_p(self._library.nft_ctx_new(0))
        self._library.nft_ctx_buffer_error(self._context)
        self._underlay, self._table = underlay, f"inet {name}"
        family = "ip6" if ":" in machines[0] else "ip"
        # A stranger's packet for another VNI is another lab's business. One that shows no VNI is
        # dropped, because IPv6 fragments are put together only after they have passed this hook.
        self._run(f"""table {self._table} {{
            flags owner
            chain strangers {{
                {_VNI} 0-0xffffff accept
                drop
            }}
            chain input {{
                type filter hook input priority filter
                {family} saddr {{ {", ".join(machines)} }} accept
                udp dport {port} jump strangers
            }}
        }}""")

    def protect(self, vnis: Iterable[int]) -> None:
        listed = ", ".join(map(str, vnis))
        self._run(f"insert rule {self._table} strangers {_VNI} {{ {listed} }} drop")

    def _run(self, commands: str) -> None:
        with self._underlay.entered():
            has_failed = self._library.nft_run_cmd_from_buffer(self._context, commands.encode())
        if has_failed:
            said = self._library.nft_ctx_get_error_buffer(self._context).decode(errors="replace")
            reason = said.partition("\n")[0].rpartition("Error: ")[2]
            raise LabError(f"cannot keep strangers out of the tunnels ({reason}); {_ADVICE}")
