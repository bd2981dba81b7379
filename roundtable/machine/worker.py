"""Does one machine's share of a lab's work, as the supervisor asks for it.

A lab on one machine has its worker inside the supervisor's process. On several, each worker is the
first process of namespaces of its own, and the same requests reach it through Dask.
"""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, assert_never

from roundtable.common.errors import InputError, LabError
from roundtable.machine.agents import Agents
from roundtable.machine.capture import Append
from roundtable.machine.commands import Commands
from roundtable.machine.controller_process import ControllerProcess, openflow_target
from roundtable.machine.flows import Flows, connect
from roundtable.machine.kept_tables import KeptTables
from roundtable.machine.link_events import LinkEvents, make_audible
from roundtable.machine.machine import AdoptedMachine, Machine
from roundtable.machine.namespace import Namespace
from roundtable.machine.probe_sockets import ProbeSockets, queues_of
from roundtable.machine.tunnels import Tunnels, control_address
from roundtable.messages import commands, controller
from roundtable.messages import worker as work
from roundtable.messages.envelope import Answer
from roundtable.messages.large_requests import GetTables
from roundtable.messages.small_requests import Connect, GetNamespaces
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from router_agent.wire.settings import Settings

if TYPE_CHECKING:
    from roundtable.machine.emulation import Emulation


class Worker:
    """The nodes, agents and switch of one machine, and on the first machine the controller.

    `folder` is its private place for sockets and configurations, and `captures` takes the packets
    that it records. `underlay` is the machine's own network namespace, if the lab has several.
    """

    _machine: Machine
    _built: "Emulation"
    """The same, if the lab has built its nodes itself."""
    _settings: Settings
    _agents: Agents
    _tables: KeptTables

    def __init__(
        self, folder: Path, captures: Append | None = None, underlay: Namespace | None = None
    ) -> None:
        self._folder, self._captures, self._underlay = folder, captures, underlay
        self._tunnels: Tunnels | None = None
        self._controller: ControllerProcess | None = None
        self._probes: ProbeSockets | None = None
        self._flows: defaultdict[int, Flows] = defaultdict(Flows)
        self._commands = Commands(lambda node, folder: self._built.enter(node, folder))
        self._link_events: LinkEvents | None = None

    @property
    def activity(self) -> str:
        return self._controller.activity if self._controller else ""

    def answer(self, request: work.WorkerRequest) -> Answer[Any]:
        match request:
            case work.Join(here, addresses, first_vni):
                assert self._underlay
                self._tunnels = Tunnels(self._underlay, here, addresses, first_vni)
                return request.answer(self._tunnels.open_control())
            case work.TryTunnel(mtu):
                assert self._tunnels
                return request.answer(self._tunnels.unreachable(mtu))
            case work.BuildNodes(plan, settings):
                self._begin(plan, settings)
                # This loads Mininet, which a lab on adopted routers does without.
                from roundtable.machine import emulation

                built = emulation.Emulation(request, self._folder, self._captures, self._tunnels)
                self._machine = self._built = built
            case work.AdoptNodes(plan, settings, namespaces):
                self._begin(plan, settings)
                self._machine = AdoptedMachine(plan, namespaces)
            case work.StartAgents(plan):
                routers, own = self._machine.namespaces, self._controller
                target = own.target_if_listening if own else lambda: None
                self._agents = Agents(
                    self._folder, plan, self._settings, routers, target, self._here
                )
                self._tables = KeptTables(self._machine, self._settings)
                if self._controller:
                    self._controller.await_start()
            case work.ConnectSwitch():
                self._agents.switch.connect(openflow_target(self._controller_address))
            case work.StartPrograms(plan, nodes):
                ours = (plan.topology.all_nodes[x] for x in plan.nodes_on(self._here))
                self._machine.start_programs([node for node in ours if node.name in nodes])

            case work.Prepare(diff):
                self._prepare(diff)
            case work.EndPrograms(nodes):
                self._built.end_programs(nodes)
            case work.Discard(diff):
                self._discard(diff)
            case work.Commit(diff):
                self._commit(diff)

            case work.FindCables(plan):
                return request.answer(self._machine.cables(plan))
            case work.HoldDown(plan, cables):
                self._built.hold_down(plan, cables)
            case work.NextLinkEvents():
                # Only one of these is asked at a time.
                if self._link_events is None:
                    self._link_events = LinkEvents(list(self._machine.namespaces.values()))
                self._link_events.await_burst()
            case work.AwaitLinkEventsHandled():
                if self._link_events:
                    self._link_events.await_handled()
            case work.CountBytes():
                named = list(self._machine.namespaces.items())
                return request.answer({name: each.count_bytes() for name, each in named})

            case work.AuditRouters(plan):
                return request.answer(self._tables.audit(request, self._agents.read_backs(plan)))
            case GetTables(number, routers):
                return request.answer(self._tables.packed(number, routers))
            case work.HaveKernelsChanged(number):
                return request.answer(self._tables.have_kernels_changed(number))
            case work.FindTampering(number):
                return request.answer(self._find_tampering(number))
            case work.JudgeHosts(plan, reaches):
                return request.answer(self._machine.end_hosts.judge(plan, reaches))
            case work.FollowCables(plan):
                self._machine.end_hosts.follow_cables(plan)
            case work.ReadKernel(node):
                return request.answer(self._machine.read_kernel(node))
            case work.FindObstacles(routers):
                present = [name for name in routers if name in self._machine.namespaces]
                return request.answer({name: [*self._machine.obstacles(name)] for name in present})
            case work.FindAdditions(plan):
                return request.answer(self._machine.additions(plan))

            case work.ExpectProbes():
                self._probes = ProbeSockets(request, self._machine.namespaces)
                return request.answer(self._probes.expect())
            case work.SendProbes(ports, seconds):
                assert self._probes
                return request.answer(self._probes.send(ports, seconds))
            case work.EndProbes(lost):
                if self._probes:
                    self._probes.close()
                return request.answer([*self._probes.answered & {*lost}] if self._probes else [])
            case work.FindQueues(names):
                by_name = {x: found for x in names if (found := self._machine.namespaces.get(x))}
                return request.answer({name: queues_of(each) for name, each in by_name.items()})

            case Connect(node, address, port):
                return request.answer(connect(self._machine.namespaces[node], address, port))
            case work.ReceiveFlows(key, node, flows):
                return request.answer(
                    self._flows[key].receive(self._machine.namespaces[node], flows)
                )
            case work.SendFlows(key, node):
                self._flows[key].send(self._machine.namespaces[node], request)
            case work.ReadFlows(key, forgets_gaps):
                return request.answer(self._flows[key].read(forgets_gaps))
            case work.PrepareOffers(key, offers, sinks):
                self._flows[key].prepare_offers(offers, sinks, self._machine.namespaces)
            case work.SendSlice(key):
                self._flows[key].send_slice()
            case work.CountTraffic(plan):
                return request.answer(self._machine.count_traffic(plan))
            case work.EndFlows(key):
                self._flows.pop(key, Flows()).end()

            case work.GetWarnings():
                return request.answer(list(self._machine.warnings))
            case GetNamespaces(node):
                return request.answer(self._machine.paths_to_enter(node))
            case work.ListHosts(plan):
                return request.answer(self._machine.mininet_hosts(plan))
            case commands.StartCommand():
                return request.answer(self._commands.start(request))
            case commands.FeedCommand():
                self._commands.feed(request)
            case commands.AbandonCommand():
                self._commands.abandon(request)
            case commands.ReadCommand():
                return request.answer(self._commands.read(request))
            case (
                controller.GetEpoch()
                | controller.AwaitEpoch()
                | controller.Hold()
                | controller.Resume()
                | controller.Collect()
                | controller.Judge()
            ):
                assert self._controller
                return Answer(self._controller.ask(request))
            case _:
                assert_never(request)
        return request.answer(None)

    def flush_captures(self) -> None:
        if hasattr(self, "_machine"):
            self._machine.flush_captures()

    def stop(self) -> None:
        """Prepares for the end of this process, with which the kernel ends all else."""
        if hasattr(self, "_machine"):
            self._machine.release()
        if hasattr(self, "_agents"):
            self._agents.stop()

    def _begin(self, plan: Plan, settings: Settings) -> None:
        self._settings = settings
        if self._tunnels:
            try:
                settings.parameters()
            except ValueError as error:
                raise InputError(f"every machine needs a copy of the algorithm: {error}") from None
        if self._here == 0:  # It loads while the nodes are built.
            address = self._controller_address
            self._controller = ControllerProcess(self._folder, plan, settings.words, address)

    def _find_tampering(self, number: int) -> bool:
        plan = self._tables.plan_of(number)
        touched = self._agents.touched(plan)
        return self._tables.differ(number, touched) or self._machine.end_hosts.have_changed()

    def _prepare(self, diff: Diff) -> None:
        self._machine.prepare(diff)
        self._agents.prepare(diff)
        names, here = diff.new.topology.all_names, self._machine.namespaces
        make_audible([here[names[node]] for node in diff.nodes_added if names[node] in here])

    def _discard(self, diff: Diff) -> None:
        with suppress(LabError):
            self._agents.dismiss(diff.new, diff.nodes_added)
        self._machine.discard(diff)
        self._agents.forget(diff.new, diff.nodes_added)

    def _commit(self, diff: Diff) -> None:
        try:
            # An agent reads its configuration when an interface changes, so the files come first.
            # The exception is a drained cable, which must be down before it stops being that.
            if diff.old.drained:
                self._machine.set_links(diff.new, diff.interfaces_down, up=False)
            self._agents.commit(diff)
            self._agents.dismiss(diff.old, diff.nodes_removed)
            self._machine.commit(diff)
            self._agents.forget(diff.old, diff.nodes_removed)
        finally:
            self._machine.end_hosts.forget()

    @property
    def _here(self) -> int:
        return self._tunnels.here if self._tunnels else 0

    @property
    def _controller_address(self) -> str:
        return control_address(0) if self._tunnels else "127.0.0.1"
