"""A lab's nodes on this machine: building them, changing their cables and looking into them."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from roundtable.common.errors import InputError, LabError
from roundtable.machine import priority
from roundtable.machine.capture import Append, Capture
from roundtable.machine.end_hosts import EndHosts
from roundtable.machine.namespace import Namespace, Namespaces
from roundtable.machine.programs import Programs
from roundtable.machine.tunnels import Tunnels
from roundtable.messages.worker import BuildNodes, Cables
from roundtable.plan.diff import Diff
from roundtable.plan.model import CONTROL_INTERFACE, Plan, Uplink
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
        """Does the rest of the work."""
        names = diff.new.topology.all_names
        for interfaces, up in (diff.interfaces_down, False), (diff.interfaces_up, True):
            for node, interface in interfaces:
                if names[node] in self.namespaces:
                    self.namespaces[names[node]].set_link(interface.name, up)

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

    def read_kernel(self, node: str) -> tuple[list[KernelRoute], dict[str, int]]:
        """Returns a node's routes, and the index of each of its interfaces."""
        with self.end_hosts.lock, self.namespaces[node].kernel() as kernel:
            return kernel.routes(), {name: x.ifindex for name, x in kernel.interfaces().items()}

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

    def end_programs(self) -> None:
        """Lets the programs on the lab's own nodes finish their files before the lab ends."""

    def release(self) -> None:
        """Undoes whatever would otherwise outlast the lab's processes."""


class BuiltMachine(Machine):
    """Nodes, links and LANs that the lab builds from its plan, and that end with it."""

    def __init__(
        self, request: BuildNodes, folder: Path, captures: Append | None, tunnels: Tunnels | None
    ) -> None:
        # This loads Mininet, which a lab on adopted routers does without.
        from roundtable.machine.emulation import Emulation

        plan, environment = request.plan, request.environment or os.environ
        self._emulation = Emulation(plan, folder, tunnels)
        super().__init__(self._emulation.namespaces)
        self.warnings = self._emulation.warnings
        enter = partial(self.enter, folder=request.folder)
        self._programs = Programs(enter, environment, self.warnings)
        self._spare_folder = folder / "work"
        """Where programs run if this machine lacks the user's folder. It ends with the lab."""
        self._spare_folder.mkdir()
        self._capture = Capture(captures) if captures and request.is_captured else None
        if self._capture:
            self._capture.add(plan, range(len(plan.topology.cables)), self.namespaces)

    def prepare(self, diff: Diff) -> None:
        self._emulation.prepare(diff)
        if self._capture:
            self._capture.add(diff.new, diff.cables_added, self.namespaces)

    def discard(self, diff: Diff) -> None:
        if self._capture:
            self._capture.remove(diff.new, diff.cables_added)
        self._emulation.discard(diff)

    def commit(self, diff: Diff) -> None:
        if diff.old.topology is not diff.new.topology:
            for node in diff.nodes_removed:
                self._programs.dismiss(diff.old.topology.all_names[node])
            if self._capture:
                self._capture.remove(diff.old, diff.cables_removed)
            self._emulation.commit(diff)
        if held := self._emulation.held_down(diff.new):
            self.hold_down(diff.new, held - {each.cable for _, each in diff.interfaces_up})
        super().commit(diff)

    def cables(self, plan: Plan) -> Cables:
        return super().cables(plan)._replace(held_down=self._emulation.held_down(plan))

    def hold_down(self, plan: Plan, cables: frozenset[int]) -> None:
        self._emulation.hold_down(plan, cables)

    def start_programs(self, nodes: Sequence[Node | Host]) -> None:
        self._programs.start(nodes, self.namespaces)

    def end_programs(self) -> None:
        self._emulation.end_programs()

    def paths_to_enter(self, node: str) -> list[str]:
        return ["/proc/1/ns/user", "/proc/1/ns/pid", *self._emulation.nodes[node].paths.values()]

    def mininet_hosts(self, plan: Plan) -> list[dict[str, str]]:
        return [self._emulation.nodes[name].paths for name in plan.topology.all_names]

    def hide_addresses(self, by_name: Mapping[str, frozenset[str]]) -> None:
        nodes = self._emulation.nodes
        self._emulation.hosts_file.hide(by_name, lambda name: nodes[name].paths["mnt"])

    def flush_captures(self) -> None:
        if self._capture:
            self._capture.flush()

    def enter(self, node: str, folder: str) -> list[str]:
        """Returns the start of a command line that runs a program on a node, in a folder."""
        paths = self._emulation.nodes[node].paths
        return [
            "nsenter",
            f"--net={paths['net']}",
            f"--mount={paths['mnt']}",
            f"--uts={paths['uts']}",
            *("env", f"--chdir={folder if os.path.isdir(folder) else self._spare_folder}", "--"),
        ]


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
