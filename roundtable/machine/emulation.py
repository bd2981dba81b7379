"""The data plane: a Mininet host for each node, veth pairs for cables, and bridges for LANs."""

import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from roundtable.common.errors import InputError, LabError
from roundtable.machine import addressing, shaping
from roundtable.machine.bridges import Bridges, port_name
from roundtable.machine.capture import Append, Capture
from roundtable.machine.machine import Machine
from roundtable.machine.namespace import Namespace, Namespaces, run, run_batches
from roundtable.machine.nodes import EmulatedNode, end_programs
from roundtable.machine.own_files import give_files
from roundtable.machine.programs import Programs
from roundtable.machine.resolver import HOSTS, HostsFiles, resolver_files
from roundtable.machine.tunnels import Tunnels
from roundtable.messages.worker import BuildNodes, Cables, Counted
from roundtable.plan.diff import Diff
from roundtable.plan.model import NOTHING, Plan
from roundtable.topology.model import Host, Link, Node

_FIRST_IFINDEX = 100
_USUAL_SEGMENTS = 65535


class _Side(NamedTuple):
    """One end of a veth pair: a node's interface, or a bridge's port."""

    namespace: Namespace
    name: str
    mac: str | None
    """None for a port."""


class Emulation(Machine):
    """Nodes, links and LANs that the lab builds with Mininet, and that end with its namespaces.

    It goes over to another plan in two steps. `prepare` builds what is new, with its cables down,
    and reshapes cables. `discard` can undo that. `commit` then does the rest.
    """

    def __init__(
        self, request: BuildNodes, folder: Path, captures: Append | None, tunnels: Tunnels | None
    ) -> None:
        """With `tunnels`, it builds only what the plan puts on their machine."""
        super().__init__(Namespaces())
        self._hosts_files, self._files_folder = HostsFiles(), folder / "files"
        self._files_folder.mkdir()
        self._nodes: dict[str, EmulatedNode] = {}
        self._here, self._bridges = tunnels.here if tunnels else 0, Bridges(tunnels)
        self._held_down: set[int] = set()
        """The numbers of the links that are kept without carrier."""
        self._removed: set[int] = set()
        """The numbers of the cables that are gone. Others may have their interfaces' names now."""
        self._spare_folder = folder / "work"
        """Where programs run if this machine lacks the user's folder. It ends with the lab."""
        self._spare_folder.mkdir()
        enter = partial(self.enter, folder=request.folder)
        self._programs = Programs(enter, request.environment or os.environ, self.warnings)
        self._capture = Capture(captures) if captures and request.is_captured else None
        self.prepare(Diff(NOTHING, request.plan), is_up=True)
        self._hosts_files.follow(request.plan)

    def prepare(self, diff: Diff, is_up: bool = False) -> None:
        plan, names = diff.new, diff.new.topology.all_names

        def add_node(node: int) -> None:
            self._nodes[names[node]] = made = EmulatedNode(plan, node)
            self.namespaces[names[node]] = made.network
            files = resolver_files(dict(plan.topology.all_nodes[node].files))
            try:
                kept = give_files(made.paths["mnt"], files, self._files_of(names[node]))
            except InputError as error:
                raise InputError(f"{plan.name(node)} {error}") from None
            self._hosts_files.add(names[node], kept[HOSTS])

        self._refuse_names_in_use(diff)
        # Most of the time goes in waiting for programs to start, so threads keep all cores busy.
        with ThreadPoolExecutor() as pool:
            list(pool.map(add_node, (x for x in diff.nodes_added if self._has(plan, x))))
        if cables := self._ours(plan, diff.cables_added):
            # One `ip -batch` makes all the links. Mininet would start several programs for each.
            run("ip", "-batch", "-", lines=self._veth_pairs(plan, cables))
        self._bridges.extend(plan, cables)
        self._configure(plan, addressing.for_what_is_new(diff, is_up))
        after = plan.topology.cables
        self._shape((plan, cable, None, after[cable]) for cable in cables)
        self._shape((plan, x, diff.as_it_was(x), after[x]) for x in diff.cables_reshaped)
        if self._capture:
            self._capture.add(plan, diff.cables_added, self.namespaces)

    def discard(self, diff: Diff) -> None:
        if self._capture:
            self._capture.remove(diff.new, diff.cables_added)
        after = diff.new.topology.cables
        for cable in diff.cables_reshaped:
            with suppress(LabError):
                self._shape([(diff.new, cable, after[cable], diff.as_it_was(cable))])
        self._end_nodes(diff.new, diff.nodes_added)
        for cable in self._ours(diff.new, diff.cables_added):
            with suppress(LabError):
                self._shape([(diff.new, cable, after[cable], None)])
            with suppress(LabError):
                self._remove_cables(diff.new, [cable])
        self._forget_nodes(diff.new, diff.nodes_added)
        self._bridges.trim(diff.old)

    def commit(self, diff: Diff) -> None:
        if diff.old.topology is not diff.new.topology:
            self._edit(diff)
        if held := self._held_in(diff.new):
            self.hold_down(diff.new, held - {each.cable for _, each in diff.interfaces_up})
        super().commit(diff)

    def cables(self, plan: Plan) -> Cables:
        return super().cables(plan)._replace(held_down=self._held_in(plan))

    def hold_down(self, plan: Plan, cables: frozenset[int]) -> None:
        """Keeps this machine's ends of these links without carrier, and of no others."""
        for cable in cables ^ self._held_in(plan):
            self._bridges.namespace.set_link(port_name(plan, cable), up=cable not in cables)
        self._held_down = {plan.cable_numbers[cable] for cable in cables}

    def start_programs(self, nodes: Sequence[Node | Host]) -> None:
        self._programs.start(nodes, self.namespaces)

    def end_programs(self, names: Sequence[str]) -> None:
        """Ends the programs of nodes that are about to go, while their peers can still be told."""
        for name in names:
            self._programs.dismiss(name)
        end_programs([self._nodes[name] for name in names if name in self._nodes])

    def paths_to_enter(self, node: str) -> list[str]:
        return ["/proc/1/ns/user", "/proc/1/ns/pid", *self._nodes[node].paths.values()]

    def mininet_hosts(self, plan: Plan) -> list[dict[str, str]]:
        return [self._nodes[name].paths for name in plan.topology.all_names]

    def hide_addresses(self, by_name: Mapping[str, frozenset[str]]) -> None:
        self._hosts_files.hide(by_name)

    def count_traffic(self, plan: Plan) -> list[Counted]:
        """What a LAN sends to a member waits in a queue of the bridge's port."""
        counts = super().count_traffic(plan)
        if plan.topology.lans:
            drops, links = self._bridges.namespace.count_drops(), len(plan.topology.links)
            for index, (cable, is_reverse, sent, _) in enumerate(counts):
                if is_reverse and cable >= links:
                    counts[index] = Counted(cable, True, sent, drops.get(port_name(plan, cable), 0))
        return counts

    def flush_captures(self) -> None:
        if self._capture:
            self._capture.flush()

    def release(self) -> None:
        end_programs(list(self._nodes.values()))
        self.flush_captures()

    def enter(self, node: str, folder: str) -> list[str]:
        """Returns the start of a command line that runs a program on a node, in a folder."""
        paths = self._nodes[node].paths
        place = folder if os.path.isdir(folder) else self._spare_folder
        options = f"--net={paths['net']}", f"--mount={paths['mnt']}", f"--uts={paths['uts']}"
        return ["nsenter", *options, "env", f"--chdir={place}", "--"]

    def _edit(self, diff: Diff) -> None:
        """Removes what is gone, and alters what stays."""
        old, new = diff.old, diff.new
        before, after = old.topology.cables, new.topology.cables
        for node in diff.nodes_removed:
            self._programs.dismiss(old.topology.all_names[node])
        if self._capture:
            self._capture.remove(old, diff.cables_removed)
        # Their programs end first, while their peers can still be told that connections close.
        self._end_nodes(old, diff.nodes_removed)
        removing = [x for x in diff.cables_removed if self._is_left(old, x)]
        self._shape((old, cable, before[cable], None) for cable in removing)
        self._remove_cables(old, self._ours(old, removing))
        self._removed.update(old.cable_numbers[cable] for cable in removing)
        self._forget_nodes(old, diff.nodes_removed)
        self._bridges.trim(new)
        self._configure(new, addressing.for_what_stays(diff))
        for node, requests in addressing.stale_neighbours(diff):
            if self._has(new, node):
                self.namespaces[new.topology.all_names[node]].forget_neighbours(requests)
        self._resize_packets(diff)
        self._hosts_files.follow(new)
        if shaping.NO_DELAY in self.warnings and not any(cable.most_delay for cable in after):
            self.warnings.remove(shaping.NO_DELAY)

    def _held_in(self, plan: Plan) -> frozenset[int]:
        """Returns the links that `hold_down` keeps without carrier."""
        numbered = enumerate(plan.cable_numbers if self._held_down else ())
        return frozenset(cable for cable, number in numbered if number in self._held_down)

    def _has(self, plan: Plan, node: int) -> bool:
        return plan.nodes[node].machine == self._here

    def _is_left(self, plan: Plan, cable: int) -> bool:
        ours = (plan.topology.all_names[x] for x, _ in plan.plugs[cable] if self._has(plan, x))
        has_its_nodes = all(name in self.namespaces for name in ours)
        return has_its_nodes and plan.cable_numbers[cable] not in self._removed

    def _ours(self, plan: Plan, cables: Iterable[int]) -> list[int]:
        """Returns the cables that have a node on this machine."""
        return [x for x in cables if any(self._has(plan, node) for node, _ in plan.plugs[x])]

    def _configure(self, plan: Plan, lines: Iterable[tuple[int, str]]) -> None:
        names, ours = plan.topology.all_names, (x for x in lines if self._has(plan, x[0]))
        run_batches("ip", ((self.namespaces[names[node]], line) for node, line in ours))

    def _sides(self, plan: Plan, cable: int) -> list[_Side]:
        """Returns the two ends of a cable's veth on this machine, with a node's first."""
        names, plugs = plan.topology.all_names, plan.plugs[cable]
        ours = ((names[node], interface) for node, interface in plugs if self._has(plan, node))
        sides = [_Side(self.namespaces[name], x.name, x.mac) for name, x in ours]
        if len(sides) == 1:
            sides.append(_Side(self._bridges.namespace, port_name(plan, cable), None))
        return sides

    def _veth_pairs(self, plan: Plan, cables: Iterable[int]) -> Iterator[str]:
        segments = _most_segments(plan)
        for cable in cables:
            ends = [
                f"name {name} index {_ifindex(plan, cable, side)} netns {namespace.path} "
                f"mtu {plan.mtu(cable)} gso_max_segs {segments}{f' address {mac}' if mac else ''}"
                for side, (namespace, name, mac) in enumerate(self._sides(plan, cable))
            ]
            yield f"link add {ends[0]} type veth peer {ends[1]}"

    def _remove_cables(self, plan: Plan, cables: Iterable[int]) -> None:
        """An interface of the user's may have had the name or the index first, but not both."""
        for cable in cables:
            namespace, name, *_ = self._sides(plan, cable)[0]
            with namespace.kernel() as kernel:
                found = kernel.interfaces().get(name)
            if found and found.ifindex == _ifindex(plan, cable, side=0):
                namespace.delete_link(name)

    def _refuse_names_in_use(self, diff: Diff) -> None:
        for node, interface in (plug for x in diff.cables_added for plug in diff.new.plugs[x]):
            namespace = self.namespaces.get(diff.new.topology.all_names[node])
            if namespace and interface.name in namespace.addresses():
                raise InputError(
                    f"{diff.new.name(node)} has an interface of your own named {interface.name}, "
                    "which is the name that its new link would get; rename yours"
                )

    def _end_nodes(self, plan: Plan, nodes: Iterable[int]) -> None:
        names = (plan.topology.all_names[node] for node in nodes)
        ending = [self._nodes.pop(name) for name in names if name in self._nodes]
        end_programs(ending)
        for node in ending:
            node.end()

    def _forget_nodes(self, plan: Plan, nodes: Iterable[int]) -> None:
        for node in nodes:
            self.namespaces.pop(name := plan.topology.all_names[node], None)
            self._hosts_files.remove(name)
            shutil.rmtree(self._files_of(name), ignore_errors=True)

    def _files_of(self, node: str) -> Path:
        return self._files_folder / sha256(node.encode()).hexdigest()

    def _resize_packets(self, diff: Diff) -> None:
        old, new, settings = diff.old, diff.new, defaultdict[int, str](str)
        has_other_segments = (segments := _most_segments(new)) != _most_segments(old)
        for cable, was in diff.cables_kept.items():
            if new.mtu(cable) != old.mtu(was):
                settings[cable] += f" mtu {new.mtu(cable)}"
            if has_other_segments:
                settings[cable] += f" gso_max_segs {segments}"
        sides = ((side, words) for x, words in settings.items() for side in self._sides(new, x))
        run_batches("ip", ((x.namespace, f"link set {x.name}{words}") for x, words in sides))

    def _shape(self, cables: Iterable[tuple[Plan, int, Link | None, Link | None]]) -> None:
        """Each item has a cable's plan and place, its old settings and its new ones."""
        changes = [
            shaping.Reshaping(namespace, name, old, new, mac != _source_mac(plan, cable))
            for plan, cable, old, new in cables
            for namespace, name, mac in self._sides(plan, cable)
            # What a link's port sends has been shaped already, by the node on the other machine.
            if mac or cable >= len(plan.topology.links)
        ]
        self.warnings += (each for each in shaping.reshape(changes) if each not in self.warnings)


def _source_mac(plan: Plan, cable: int) -> str:
    source = plan.topology.id_of(plan.topology.cables[cable].source)
    return next(interface.mac for node, interface in plan.plugs[cable] if node == source)


def _ifindex(plan: Plan, cable: int, side: int) -> int:
    """Linux reports a lost carrier at once only if the two ends' indexes differ."""
    return _FIRST_IFINDEX + 2 * plan.cable_numbers[cable] + side


def _most_segments(plan: Plan) -> int:
    """TCP hands over bursts of up to 64 kB, which stay whole across every router on the way."""
    return 1 if any(map(shaping.needs_single_packets, plan.topology.cables)) else _USUAL_SEGMENTS
