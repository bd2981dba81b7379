"""Looks after the end hosts, which have no agent: installs their routes, and reads them back."""

import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from ipaddress import ip_address
from typing import TypeAlias

from roundtable.common.text import quoted
from roundtable.machine.link_locals import LinkLocals
from roundtable.machine.namespace import Namespace, Namespaces
from roundtable.messages.worker import HostFindings
from roundtable.plan.model import Interface, Plan
from roundtable.results.gateways import Gateways, hidden_addresses
from roundtable.results.tables import HostRoute, Reach
from roundtable.verification.hosts import audit_host, missing_addresses
from roundtable.verification.sampling import LARGEST_PINNED_LAN
from router_agent.session.environment import InterfaceState
from router_agent.system.kernel import Kernel
from router_agent.system.route_changes import pin_neighbour, route_changes
from router_agent.system.route_messages import describe
from router_agent.wire.routes import KernelRoute, WantedRoute

logger = logging.getLogger(__name__)

_MOST_LEARNT_NEIGHBOURS = 200
"""All namespaces on a machine share one table of about 1,000 neighbours that ARP has learnt. A lab
that could need more of it than this has its neighbours' MAC addresses pinned instead."""
_MOST_READ = 200

_Neighbours: TypeAlias = frozenset[tuple[bytes, bytes]]
"""IP addresses, each with its MAC address."""


class EndHosts:
    """The keeper of the hosts' routes.

    It writes to a host only when the right routes have changed, or when an interface has flapped
    and so lost them. Anything else that is wrong stays wrong, for verification to find.
    """

    def __init__(
        self, namespaces: Namespaces, hide_addresses: Callable[[dict[str, frozenset[str]]], None]
    ) -> None:
        """`hide_addresses` is told the addresses that names should not resolve to on each node."""
        self._namespaces, self._hide_addresses = namespaces, hide_addresses
        self._link_locals = LinkLocals(namespaces)
        self.lock = threading.RLock()
        """While a thread holds this, no host's routes are half installed."""
        self._reaches: Sequence[Reach] = ()
        """Empty until a verdict has been reached on a plan with hosts."""
        self._routers: Sequence[str] = ()
        """The names of the routers that those tables are from."""
        self._known_cables: set[int] = set()
        """The numbers of the cables that were live when those tables were made."""
        self._installed: dict[int, object] = {}
        """For each node, the routes that it was last given and the state of its interfaces then."""
        self._pinned: dict[object, _Neighbours] = {}
        """The neighbours that are pinned, by an interface and its state. A flap removes them."""
        self._judged: dict[Namespace, list[KernelRoute]] = {}
        """Each host's routes at the last verdict. They include those to its own addresses."""

    def follow_cables(self, plan: Plan) -> None:
        """Moves hosts away from dead cables at once, before the routers have new tables.

        A host that has a working cable leaves a new one alone, until answers can find that.
        """
        with self.lock:
            if self._reaches and plan.topology.names == self._routers:
                new: set[int] = set()
                for host in plan.hosts:
                    live = {interface.cable for interface in plan.live_interfaces(host)}
                    unknown = {x for x in live if plan.cable_numbers[x] not in self._known_cables}
                    new |= unknown if unknown != live else set()
                self._install(replace(plan, down_links=plan.down_links | new) if new else plan)

    def judge(self, plan: Plan, reaches: Sequence[Reach]) -> HostFindings:
        """Gives the hosts the routes that suit the routers' new tables, and reads them back."""
        with self.lock:
            self._reaches, self._routers = reaches, plan.topology.names
            numbered = enumerate(plan.cable_numbers)
            self._known_cables = {number for cable, number in numbered if cable not in plan.dead}
            self._install(plan)
            gateways, tables, self._judged = Gateways(plan, reaches), {}, {}
            for host in self._ours(plan, plan.hosts):
                with self._namespace(plan, host).kernel() as kernel:
                    names = {state.ifindex: name for name, state in kernel.interfaces().items()}
                    routes = self._judged[self._namespace(plan, host)] = kernel.routes()
                    tables[host] = audit_host(plan, gateways, host, routes, names)
        problems: list[str] = []
        for node in self._ours(plan, {*_on_routed_subnets(plan), *plan.topology.manual}):
            held = self._namespace(plan, node).addresses(node in plan.topology.manual)
            problems += missing_addresses(plan, node, held)
        return HostFindings(tables, problems + self._link_locals.problems(plan))

    def have_changed(self) -> bool:
        """Whether a host's routes or addresses differ from those at the last verdict.

        No agent watches a host, so each must be read. A large lab has too many for that.
        """
        with self.lock:
            if len(self._judged) > _MOST_READ:
                return False
            for namespace, routes in self._judged.items():
                with namespace.kernel() as kernel:
                    if kernel.routes() != routes:
                        return True
        return False

    def forget(self) -> None:
        """Makes the next installation put every host right, whatever was done to its routes."""
        with self.lock:
            self._installed.clear()
            self._judged = {}

    def _ours(self, plan: Plan, nodes: Iterable[int]) -> list[int]:
        """Returns the nodes that are on this machine."""
        return [node for node in nodes if plan.topology.all_names[node] in self._namespaces]

    def _namespace(self, plan: Plan, node: int) -> Namespace:
        return self._namespaces[plan.topology.all_names[node]]

    def _install(self, plan: Plan) -> None:
        self._link_locals.restore(plan)
        gateways = Gateways(plan, self._reaches)
        neighbours = sum(
            len(plan.segments[each.cable]) - 1
            for host in plan.hosts
            for each in plan.nodes[host].interfaces
        )
        needs_pins = neighbours > _MOST_LEARNT_NEIGHBOURS // 2
        pinned, self._pinned, neighbours_of = self._pinned, {}, _neighbours(plan)
        for node in self._ours(plan, _on_routed_subnets(plan) if needs_pins else plan.hosts):
            wanted = gateways.wanted(node) if node in plan.hosts else []
            with self._namespace(plan, node).netlink() as netlink:
                kernel = Kernel(netlink)
                states = kernel.interfaces()
                for interface in plan.live_interfaces(node) if needs_pins else ():
                    if state := states.get(interface.name):
                        key = plan.cable_numbers[interface.cable], plan.name(node), state
                        self._pinned[key] = neighbours_of(node, interface)
                        new = self._pinned[key] - pinned.get(key, frozenset())
                        own = bytes.fromhex(interface.mac.replace(":", ""))
                        netlink.change(pin_neighbour(state.ifindex, *x) for x in new if x[1] != own)
                if node in plan.hosts and self._installed.get(node) != (wanted, states):
                    self._installed[node] = wanted, states
                    logger.debug("installing the routes of %s", plan.name(node))
                    requests = route_changes((), _packed(wanted, states), kernel.routes(), {})
                    for body, code in netlink.change(requests):
                        route, reason = describe(body), os.strerror(code)
                        logger.info(
                            "%s refused the route to %s: %s", plan.name(node), route, reason
                        )
        hidden = hidden_addresses(plan, gateways)
        ours = self._ours(plan, range(len(plan.nodes)))
        self._hide_addresses({plan.topology.all_names[node]: hidden[node] for node in ours})


def _on_routed_subnets(plan: Plan) -> list[int]:
    return [
        node
        for node, planned in enumerate(plan.nodes)
        if node in plan.hosts or any(interface.subnets for interface in planned.interfaces)
    ]


def _packed(
    routes: Iterable[HostRoute], states: Mapping[str, InterfaceState]
) -> Iterator[WantedRoute]:
    for prefix, interface, gateway, _, metric in routes:
        if interface in states:
            next_hop = states[interface].ifindex, ip_address(gateway).packed
            yield (prefix.network_address.packed, prefix.prefixlen, metric), (next_hop,)


def _neighbours(plan: Plan) -> Callable[[int, Interface], _Neighbours]:
    """Returns a function that gives the neighbours to pin on one of a node's interfaces.

    The members of a LAN share one set, which has their own addresses too. On a very large LAN,
    hosts are not pinned to each other: there would be too many pairs.
    """

    @cache
    def on_segment(first_cable: int, only_routers: bool) -> _Neighbours:
        return frozenset(
            (ip_address(address).packed, bytes.fromhex(far.mac.replace(":", "")))
            for node, far in plan.segments[first_cable]
            if node < plan.n or not only_routers
            for address in filter(None, [*far.ips, far.link_local])
        )

    def of(node: int, interface: Interface) -> _Neighbours:
        segment = plan.segments[interface.cable]
        return on_segment(segment[0][1].cable, node >= plan.n and len(segment) > LARGEST_PINNED_LAN)

    return of


def crowded_lans(plan: Plan) -> Iterator[str]:
    """Yields a warning for each LAN whose hosts are too many to be pinned to each other."""
    for lan in plan.topology.lans:
        if (size := len(lan.members)) > LARGEST_PINNED_LAN:
            yield (
                f"LAN {quoted(lan.name)} has {size:,} members, and by default Linux remembers only "
                "1,024 neighbours in all; before many of its hosts talk to each other, run: "
                f"sudo sysctl net.ipv4.neigh.default.gc_thresh3={size**2} "
                f"net.ipv6.neigh.default.gc_thresh3={2 * size**2}"
            )
