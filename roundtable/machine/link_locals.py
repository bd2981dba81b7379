"""Keeps the link-local addresses that a user's script has added, such as a gateway's fe80::1."""

from collections.abc import Iterator
from ipaddress import IPv6Address

from roundtable.machine.namespace import Namespace, Namespaces, run
from roundtable.plan.model import Interface, Plan
from router_agent.session.environment import InterfaceState


class LinkLocals:
    """Their keeper. Linux drops them when an interface is set down, despite `keep_addr_on_down`."""

    def __init__(self, namespaces: Namespaces) -> None:
        self._namespaces = namespaces
        self._states: dict[tuple[int, str], InterfaceState] = {}
        """The state in which each interface was last given its addresses."""

    def restore(self, plan: Plan) -> None:
        """Puts back those that a flap has removed. One that someone has deleted stays deleted."""
        for node, namespace, interface in self._holders(plan):
            with namespace.kernel() as kernel:
                state = kernel.interfaces().get(interface.name)
            if state and state != self._states.get((node, interface.name)):
                self._states[node, interface.name] = state
                for ip in _lacking(namespace, interface):
                    with namespace.entered():
                        run("ip", "address", "replace", f"{ip}/64", "dev", interface.name, "nodad")

    def problems(self, plan: Plan) -> list[str]:
        """Names those that are missing. Probes would pass for as long as neighbours recall them."""
        return [
            f"{plan.name(node)} lacks its address {ip} on {interface.name}"
            for node, namespace, interface in self._holders(plan)
            for ip in _lacking(namespace, interface)
        ]

    def _holders(self, plan: Plan) -> Iterator[tuple[int, Namespace, Interface]]:
        for node, name in enumerate(plan.topology.all_names):
            for interface in plan.live_interfaces(node):
                if interface.added_link_locals:
                    yield node, self._namespaces[name], interface


def _lacking(namespace: Namespace, interface: Interface) -> list[str]:
    with namespace.entered(), open("/proc/thread-self/net/if_inet6", errors="replace") as table:
        rows = map(str.split, table.readlines())
    held = {str(IPv6Address(int(row[0], 16))) for row in rows if row[-1] == interface.name}
    return [ip for ip in interface.added_link_locals if ip not in held]
