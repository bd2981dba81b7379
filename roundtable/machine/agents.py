"""The agents on one machine, and the switch that joins them to the controller."""

import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from roundtable.machine.namespace import Namespace, Namespaces
from roundtable.machine.processes import Child
from roundtable.machine.switch import Switch, add_control_links, remove_control_links
from roundtable.plan import memory
from roundtable.plan.configuration import agent_config
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from router_agent.wire.settings import Settings


class Agents:
    """Running agents and their switch, each restarted whenever it ends.

    A method that is given routers passes over those that are on other machines.
    """

    def __init__(
        self,
        folder: Path,
        plan: Plan,
        settings: Settings,
        namespaces: Namespaces,
        controller: Callable[[], str | None],
        here: int = 0,
    ) -> None:
        """`controller` is as for `Switch`."""
        self._folder, self._settings = folder, settings
        self._namespaces, self._here = namespaces, here
        self._planned_changes, self._last_planned = count(1), dict[int, int]()
        """Each agent's configuration keeps the number of the last planned change that it met."""
        routers = self._by_agent(plan, range(plan.n))
        self._configure(plan, range(plan.n))
        add_control_links(routers)
        self._link_namespaces(routers)
        forkserver = sys.executable, "-P", "-m", "router_agent.system.forkserver", str(folder)
        self._shares = memory.cores() if plan.agent_mode.is_shared else 0
        self._parent = Child("the agents' parent", *forkserver, str(self._shares))
        self.switch = Switch(folder, routers, here, controller)

    def prepare(self, diff: Diff) -> None:
        """Gives new routers their ports on the switch."""
        if routers := self._by_agent(diff.new, diff.nodes_added):
            add_control_links(routers)
            self.switch.add_ports(routers)

    def commit(self, diff: Diff) -> None:
        """Writes the configurations that differ, and starts the agents of new routers."""
        marked = [diff.new.router_of[id] for id in diff.agents_affected] if diff.is_planned else []
        self._configure(diff.new, {*diff.reconfigured, *diff.with_other_hosts} - {*marked})
        self._configure(diff.new, marked, next(self._planned_changes))
        if routers := self._by_agent(diff.new, diff.nodes_added):
            self._link_namespaces(routers)
            self._parent.send_signal(signal.SIGCHLD)

    def dismiss(self, plan: Plan, nodes: Sequence[int]) -> None:
        """Takes agents off the switch. A shared one ends now, and any other with its router."""
        if agents := self._ids(plan, nodes):
            for id in agents:
                (self._folder / f"{id}.net").unlink(missing_ok=True)
            self._parent.send_signal(signal.SIGCHLD)
            self.switch.remove_ports(agents)

    def forget(self, plan: Plan, nodes: Sequence[int]) -> None:
        """Removes whatever is left of agents that have been dismissed and have ended."""
        for id in (agents := self._ids(plan, nodes)):
            for suffix in "json", "routes", "touched":
                (self._folder / f"{id}.{suffix}").unlink(missing_ok=True)
        remove_control_links(agents)

    def stop(self) -> None:
        """Ends whatever the kernel would be slow to end. Separate agents end in parallel anyway."""
        if self._shares:
            self._parent.kill(with_children=True)
        self.switch.stop()

    def read_backs(self, plan: Plan) -> Iterator[tuple[int, bytes]]:
        """Yields each router with the `ReadBack` that its agent last left for this machine."""
        for id in self._ids(plan, range(plan.n)):
            yield plan.router_of[id], (self._folder / f"{id}.routes").read_bytes()

    def touched(self, plan: Plan) -> list[int]:
        """Returns the routers whose agents have heard of someone's change since their read-back."""
        ids = (int(path.stem) for path in self._folder.glob("*.touched"))
        return [plan.router_of[id] for id in ids if id in plan.router_of]

    def _ids(self, plan: Plan, nodes: Iterable[int]) -> list[int]:
        routers = (node for node in nodes if node < plan.n)
        return [plan.agent_ids[x] for x in routers if plan.nodes[x].machine == self._here]

    def _by_agent(self, plan: Plan, nodes: Iterable[int]) -> dict[int, Namespace]:
        names = plan.topology.names
        return {id: self._namespaces[names[plan.router_of[id]]] for id in self._ids(plan, nodes)}

    def _configure(self, plan: Plan, routers: Iterable[int], planned_change: int = 0) -> None:
        draft = self._folder / "draft.json"
        for id in self._ids(plan, routers):
            config = agent_config(plan, plan.router_of[id], self._settings)
            number = self._last_planned[id] = planned_change or self._last_planned.get(id, 0)
            draft.write_text(replace(config, planned_change=number).to_json())
            draft.rename(self._folder / f"{id}.json")

    def _link_namespaces(self, routers: Mapping[int, Namespace]) -> None:
        for id, router in routers.items():
            with suppress(FileExistsError):
                (self._folder / f"{id}.net").symlink_to(router.path)
