"""A lab's nodes on this machine: changing their cables, and looking into them.

The nodes are either those of a user's own Mininet, or the lab's own, which `emulation.py` builds.
"""

import os
import socket
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from roundtable.common.errors import InputError, LabError
from roundtable.machine import priority
from roundtable.machine.end_hosts import EndHosts
from roundtable.machine.namespace import Namespace, Namespaces
from roundtable.messages.worker import Cables, Counted
from roundtable.plan.diff import Diff
from roundtable.plan.model import CONTROL_INTERFACE, Interface, Plan, Uplink
from roundtable.topology.model import Host, Node
from roundtable.verification.audit import uplink_works
from router_agent.wire.routes import KernelRoute


class Machine:
    """Routers and hosts that exist as network namespaces, whoever has built them."""

    def __init__(self, namespaces: Namespaces) -> None:
        self.namespaces = namespaces
        self.end_hosts = EndHosts(namespaces, self.hide_addresses)
        self.warnings: list[str] = []
        """What this machine could not do as the plan asked, and the programs that have failed."""

    def prepare(self, diff: Diff) -> None:
        """Builds the new nodes and cables, leaving the cables down, and reshapes the others."""

    def discard(self, diff: Diff) -> None:
        """Undoes `prepare`, even if that failed half-way."""

    def commit(self, diff: Diff) -> None:
        """Does the rest of the work. If it fails, it can be repeated, even after other changes."""
        self.set_links(diff.new, diff.interfaces_down, up=False)
        self.set_links(diff.new, diff.interfaces_up, up=True)

    def set_links(self, plan: Plan, interfaces: Sequence[tuple[int, Interface]], up: bool) -> None:
        for node, interface in interfaces:
            if namespace := self.namespaces.get(plan.topology.all_names[node]):
                namespace.set_link(interface.name, up)

    def start_programs(self, nodes: Sequence[Node | Host]) -> None:
        """Starts the programs of these nodes, and waits for their ports."""

    def cables(self, plan: Plan) -> Cables:
        """Returns the cables that the kernels say are down. Anyone may have run `ip link`."""
        dead: set[int] = set()
        for name, planned in zip(plan.topology.all_names, plan.nodes, strict=True):
            if name in self.namespaces:
                with self.namespaces[name].kernel() as kernel:
                    live = {name for name, state in kernel.interfaces().items() if state.is_up}
                dead.update(each.cable for each in planned.interfaces if each.name not in live)
        return Cables(frozenset(dead), frozenset())

    def count_traffic(self, plan: Plan) -> list[Counted]:
        """Returns the counters of each direction that begins at a node here, or at a LAN."""
        counts, topology = [], plan.topology
        for name, planned in zip(topology.all_names, plan.nodes, strict=True):
            if (namespace := self.namespaces.get(name)) is None:
                continue
            totals, drops = namespace.count_bytes(), namespace.count_drops()
            for interface, cable, *_ in planned.interfaces:
                sent, received = totals.get(interface, (0, 0))
                is_reverse = topology.cables[cable].source != name
                counts.append(Counted(cable, is_reverse, sent, drops.get(interface, 0)))
                if cable >= len(topology.links):
                    counts.append(Counted(cable, True, received, 0))
        return counts

    def read_kernel(self, node: str) -> tuple[list[KernelRoute], dict[str, int]]:
        """Returns a node's routes, and the index of each of its interfaces."""
        with self.end_hosts.lock, self.namespaces[node].kernel() as kernel:
            return kernel.routes(), {name: x.ifindex for name, x in kernel.interfaces().items()}

    def obstacles(self, router: str) -> Iterator[tuple[int, str]]:
        """Yields each IP version in which a router's routes do not tell what it does, and why."""
        namespace = self.namespaces[router]
        for version, family in (4, socket.AF_INET), (6, socket.AF_INET6):
            with namespace.entered():
                # Only IPv4 can be turned off for what arrives on one interface.
                folder = Path(f"/proc/sys/net/ipv{version}/conf")
                places = [folder / "all", *(sorted(folder.glob("eth*")) if version == 4 else ())]
                off = next((x.name for x in places if not int((x / "forwarding").read_text())), "")
            if off:
                yield version, f"does not forward IPv{version}" + f" from {off}" * (off != "all")
            with namespace.kernel() as kernel:
                if kernel.has_selective_rule(family):
                    rule = f"an IPv{version} rule that selects by more than the destination"
                    yield version, f"has {rule}, so its paths cannot be judged"

    def additions(self, plan: Plan) -> list[str]:
        """Names whatever has been added to the network since it was planned, and is not routed."""
        return []

    def paths_to_enter(self, node: str) -> list[str]:
        """Returns the paths of the namespaces that a command must enter to run on a node."""
        return [self.namespaces[node].path]

    def mininet_hosts(self, plan: Plan) -> list[dict[str, str]]:
        """Returns the paths of every node's namespaces, by kind, for Mininet's prompt."""
        raise InputError("these hosts belong to your own Mininet; use its CLI")

    def hide_addresses(self, by_name: Mapping[str, frozenset[str]]) -> None:
        """Keeps names from resolving to these addresses on each node, if the lab resolves names."""

    def flush_captures(self) -> None:
        """Writes out the packets that have been captured so far, if any are."""

    def release(self) -> None:
        """Does what must be done before the kernel ends the lab's processes."""


class AdoptedMachine(Machine):
    """Nodes and links that a user's Mininet script has built, and that outlive the lab."""

    def __init__(self, plan: Plan, descriptors: Sequence[int]) -> None:
        """`descriptors` holds an inherited descriptor for each node's network namespace."""
        for descriptor in descriptors:
            os.set_inheritable(descriptor, False)
        by_id = list(map(Namespace, descriptors))
        super().__init__(Namespaces(zip(plan.topology.all_names, by_id, strict=True)))
        self._addresses_at_start = [namespace.addresses() for namespace in by_id]
        self._marked: list[Namespace] = []
        try:
            for node, namespace in enumerate(by_id):
                if priority.mark_packets(namespace, is_host=node in plan.hosts):
                    self._marked.append(namespace)
        except LabError as error:
            self.warnings.append(f"probes will wait behind other traffic on a full link: {error}")

    def cables(self, plan: Plan) -> Cables:
        down: set[tuple[int, Uplink]] = set()
        for router, name in enumerate(plan.topology.names):
            if uplinks := plan.nodes[router].uplinks:
                with self.namespaces[name].kernel() as kernel:
                    live = {name: x.ifindex for name, x in kernel.interfaces().items() if x.is_up}
                    routes = kernel.routes()
                down.update((router, x) for x in uplinks if not uplink_works(x, live, routes))
        return super().cables(plan)._replace(down_uplinks=frozenset(down))

    def additions(self, plan: Plan) -> list[str]:
        found = []
        for node, before in enumerate(self._addresses_at_start):
            now = self.namespaces[plan.topology.all_names[node]].addresses()
            for name, addresses in now.items():
                if new := sorted(addresses - before.get(name, set())):
                    found.append(f"{plan.name(node)} has a new address, {new[0]} on {name}")
                elif name not in before and name != CONTROL_INTERFACE:
                    found.append(f"{plan.name(node)} has a new interface, {name}")
        return [f"{addition}; call lab.refresh() to have it routed" for addition in found]

    def release(self) -> None:
        for namespace in self._marked:
            priority.stop_marking(namespace)
