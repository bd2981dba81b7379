"""The nftables rules that keep all but a lab's own machines out of its tunnels.

Linux's VXLAN listens on every interface, and takes frames from anyone who names the right VNI.
"""

import ctypes
from collections.abc import Iterable, Sequence

from roundtable.common.errors import LabError
from roundtable.machine.namespace import Namespace

_VNI = "@th,96,24"
"""The 24 bits that follow the UDP header and VXLAN's flags."""
_ADVICE = "each machine needs Linux 5.12 or later, and nftables: sudo apt-get install nftables"


class TunnelFilter:
    """A table in the machine's own firewall, which drops what strangers send to one lab's VNIs.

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
