"""The bridges on one machine: one for each LAN, and one for each link that leaves the machine.

They share a network namespace that has no addresses and no process. A node's interface is always
one end of a veth, so a cable looks the same to it wherever the other end is:

    node ── veth ── bridge ── VXLAN ─ ─ ─ ─ VXLAN ── bridge ── veth ── node
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

from roundtable.machine.namespace import Namespace, run_batches, sysctl
from roundtable.machine.tunnels import Tunnels
from roundtable.plan.model import Plan

_PASS_LINK_LOCAL = "type bridge_slave group_fwd_mask 0xfffd"
"""A bridge keeps frames for 01:80:c2:00:00:0X to itself, such as LLDP's and LACP's, but a link must
pass them. There is a bit for each X. Linux refuses that of X = 1, which is for pause frames."""


def has_bridge(plan: Plan, cable: int) -> bool:
    return cable >= len(plan.topology.links) or len(plan.spans[cable]) > 1


def port_name(plan: Plan, cable: int) -> str:
    return f"port{plan.cable_numbers[cable]}"


class Bridges:
    """One machine's bridges and their tunnels. Each is known by the number of its segment."""

    def __init__(self, tunnels: Tunnels | None) -> None:
        self._tunnels, self._here = tunnels, tunnels.here if tunnels else 0
        self._spans: dict[int, frozenset[int]] = {}
        """For each bridge that there is, the machines that its tunnel leads to, and this one."""

    @cached_property
    def namespace(self) -> Namespace:
        namespace = Namespace.new()
        with namespace.entered():
            sysctl({f"ipv6/conf/{which}/disable_ipv6": 1 for which in ("all", "default")})
        return namespace

    def extend(self, plan: Plan, new_cables: Iterable[int]) -> None:
        """Makes the bridges and tunnels that a plan needs, and joins new cables' ports to them."""
        old, wanted = dict(self._spans), self._wanted(plan)
        wanted = {number: span | old.get(number, span) for number, span in wanted.items()}
        self._spans |= wanted  # If anything below fails, `trim` will look for all of these.
        lines = [f"link add br{x} up type bridge mcast_snooping 0" for x in wanted if x not in old]
        if tunnels := self._tunnels:
            new = [x for x, span in wanted.items() if len(span) > 1 >= len(old.get(x, ()))]
            if new:
                tunnels.add(self.namespace, {f"vx{x}": x for x in new}, plan.tunnel_mtu)
            lines += (f"link set vx{number} master br{number} up" for number in new)
            self._flood(tunnels, old, wanted)
        for cable in new_cables:
            if has_bridge(plan, cable):
                number, port = plan.segment_numbers[cable], port_name(plan, cable)
                lines.append(f"link set {port} master br{number} up")
                if cable < len(plan.topology.links):
                    lines += (f"link set {x} {_PASS_LINK_LOCAL}" for x in (port, f"vx{number}"))
        run_batches("ip", ((self.namespace, line) for line in lines))

    def trim(self, plan: Plan) -> None:
        """Removes whatever a plan does not need."""
        old, self._spans = self._spans, self._wanted(plan)
        for number, span in old.items():
            if len(span) > 1 >= len(self._spans.get(number, ())):
                self.namespace.delete_link(f"vx{number}")
            if number not in self._spans:
                self.namespace.delete_link(f"br{number}")
        if self._tunnels:
            self._flood(self._tunnels, old, self._spans)

    def _wanted(self, plan: Plan) -> dict[int, frozenset[int]]:
        bridged = (cable for cable in range(len(plan.spans)) if has_bridge(plan, cable))
        return {
            plan.segment_numbers[x]: plan.spans[x] for x in bridged if self._here in plan.spans[x]
        }

    def _flood(
        self, tunnels: Tunnels, old: dict[int, frozenset[int]], new: dict[int, frozenset[int]]
    ) -> None:
        def lines() -> Iterator[str]:
            for number, span in new.items():
                if len(span) > 1:
                    yield from tunnels.flooding(f"vx{number}", old.get(number, ()), span)

        run_batches("bridge", ((self.namespace, line) for line in lines()))
