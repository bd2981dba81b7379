"""Answers the requests that commands and `Lab` send to a lab's socket."""

import logging
import os
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, assert_never

from roundtable.common.errors import LabError, Starting
from roundtable.common.text import size_in_words
from roundtable.machine.capture import CaptureFolder
from roundtable.machine.worker import Worker
from roundtable.messages import commands
from roundtable.messages import large_requests as large
from roundtable.messages import small_requests as small
from roundtable.messages import worker as work
from roundtable.messages.envelope import Answer, Request
from roundtable.plan.comparing import differences
from roundtable.plan.configuration import refuse_fragments
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from roundtable.plan.saving import marked
from roundtable.results import lookup
from roundtable.results.record import Record
from roundtable.results.tables import Tables
from roundtable.simulation.refusals import rehearsed
from roundtable.supervisor import events as ev
from roundtable.supervisor import queries
from roundtable.supervisor.driver import Driver
from roundtable.supervisor.measuring import measure_outage, measure_traffic
from roundtable.supervisor.workers import OwnWorker, Workers, gather
from router_agent.system import linux
from router_agent.wire.settings import Settings

logger = logging.getLogger(__name__)

_ALWAYS_SENT = 100
"""The tables of a lab with no more routers than this are too small to be worth lending."""


class Supervisor:
    """The owner of all parts of a lab. It starts empty, and waits for `Build` or `Adopt`."""

    def __init__(self, folder: Path | None) -> None:
        """`folder` is the private place of a lab on this machine. One on others has none here."""
        self._folder = folder
        self._workers: Workers | None = None
        self._driver: Driver | None = None
        self._stage = ""
        self._lent: deque[Tables] = deque(maxlen=2)
        """The last tables that users were left to fetch from the machines, which keep them."""
        self.is_detached = False

    @property
    def activity(self) -> str:
        own = self._driver.activity if self._driver else ""
        return own or (self._workers and self._workers.activity) or self._stage

    @property
    def lab(self) -> Driver:
        if self._driver is None or self._driver.state.verdict is None:
            raise Starting("the lab is still starting")
        return self._driver

    @property
    def plan(self) -> Plan:
        return self.lab.state.plan

    def answer(self, request: large.LargeRequest | small.SmallRequest) -> Answer[Any]:
        answer = self._dispatch(request)
        if self._workers:  # The caller may go on to read the captures.
            self._workers.flush_captures()
        return answer

    def _dispatch(self, request: large.LargeRequest | small.SmallRequest) -> Answer[Any]:
        match request:
            case (
                large.Build()
                | large.Adopt()
                | large.MakeChange()
                | large.Apply()
                | large.Verify()
                | large.GetResult()
            ):
                return request.answer(self._for_user(self._record(request), request.wants_tables))
            case large.Compare(topology):
                plan = self.plan
                return request.answer(differences(Diff(plan, self.lab.plan_after(plan, topology))))
            case large.Rehearse(events):
                chosen = self.lab.state.events if events is None else events
                return request.answer(rehearsed(chosen, self.plan, self.lab.plan_after))
            case large.StartChange(played):
                return request.answer(self.lab.ask(ev.PlayRequest(played)))
            case large.AwaitOutcome():
                last = queries.catch_up(self.lab, is_patient=True)
                return request.answer(large.ChangeOutcome(last.finished_at, last.record.verified))
            case large.GetPlan():
                return request.answer(self.plan)
            case small.GetState():
                return request.answer(queries.state(self.lab))
            case small.GetCables():
                return request.answer(queries.cables(self.lab))
            case small.GetRoutes(node):
                return request.answer(lookup.routes(queries.tables(self.lab), node))
            case small.GetRoute(node, destination):
                return request.answer(lookup.route(queries.tables(self.lab), node, destination))
            case small.GetPaths(a, b, limit, family):
                return request.answer(queries.paths(self.lab, a, b, limit, family))
            case small.GetForwarding(a, b, family):
                return request.answer(queries.forwarding(self.lab, a, b, family))
            case small.GetAddresses(a, b, family):
                return request.answer(queries.addresses_to_ping(self.lab, a, b, family))
            case small.Connect(node):
                machine = self.plan.nodes[self.plan.topology.id_of(node)].machine
                return request.answer(self.lab.workers.ask(machine, request))
            case small.GetChangeAge():
                return request.answer(self.lab.ask(ev.StatusRequest()).change_age)
            case large.MeasureOutage(check):
                return request.answer(measure_outage(self.lab, check))
            case large.MeasureTraffic(demands, seconds):
                return request.answer(measure_traffic(self.lab, demands, seconds))
            case large.GetCounters():
                return request.answer(queries.counters(self.lab))
            case large.GetTables():
                return request.answer(gather(self.lab.workers, request))
            case small.GetNamespaces(node):
                self.plan.topology.id_of(node)  # This refuses a name that is unknown.
                is_remote = bool(self.plan.machines)
                return request.answer([] if is_remote else self.lab.workers.ask(0, request))
            case small.GetMininetHosts():
                if (plan := self.plan).machines:
                    return request.answer([{} for _ in plan.nodes])
                return request.answer(self.lab.workers.ask(0, work.ListHosts(plan)))
            case (
                commands.StartCommand()
                | commands.FeedCommand()
                | commands.ReadCommand()
                | commands.AbandonCommand()
            ):
                return Answer(self._pass_on(request))
            case small.Detach():
                self.is_detached = True
                return request.answer(None)
            case small.Stop():
                return self.stop()
            case _:
                assert_never(request)

    def stop(self) -> NoReturn:
        """Ends this process. The kernel then ends all others, and removes the namespaces."""
        try:
            logger.info("stopping")
            if self._workers:
                self._workers.stop()
        finally:
            os._exit(0)

    def _record(self, request: large.RecordRequest) -> Record:
        asked: ev.Request = ev.VerifyRequest(finds_additions=True)
        match request:
            case large.Build():
                return self._build(request)
            case large.Adopt():
                return self._adopt(request)
            case large.GetResult():
                return queries.current_record(self.lab)
            case large.MakeChange(change) | large.Apply(change):
                asked = ev.ChangeRequest(change)
        verdict: ev.Verdict = self.lab.ask(asked)
        if isinstance(request, large.Verify) and request.family:
            return self.lab.judge.completed(verdict, request.family).record
        return verdict.record

    def _build(self, request: large.Build) -> Record:
        plan, settings, started = request.plan, request.settings, time.monotonic()
        captures = CaptureFolder(Path(request.pcap)).append if request.pcap else None
        workers: Workers
        if self._folder:
            workers = self._workers = OwnWorker(Worker(self._folder, captures))
        else:
            # Only a lab on several machines loads Dask.
            from roundtable.cluster.remote_workers import RemoteWorkers

            self._enter_stage("starting Dask on the machines")
            workers = self._workers = remote = RemoteWorkers(captures)
            plan = remote.start(request.machines, request.cluster, plan)
            refuse_fragments(plan, settings.words)
        topology, connected, wanted = plan.topology, time.monotonic(), plan
        # A route cannot be added by an interface that is down, so such programs have to come first.
        if any(topology.nodes[x].start and plan.cables_of(x) & plan.down for x in topology.manual):
            plan = replace(plan, down_links=frozenset(), down_nodes=frozenset())
        size = size_in_words(plan.n, len(topology.links), len(topology.hosts), len(topology.lans))
        self._enter_stage(f"building {size}")
        environment = None if plan.machines else request.environment
        workers.ask_all(
            work.BuildNodes(plan, settings, bool(captures), request.folder, environment)
        )
        built = time.monotonic()
        record = self._route(plan, settings, workers, is_adopted=False)
        if plan is not wanted and record.is_usable:
            verdict: ev.Verdict = self.lab.ask(ev.ChangeRequest(marked(topology, wanted)))
            record = replace(verdict.record, seconds=record.seconds)
        record.seconds["build"] = built - connected
        if plan.machines:
            record.seconds = {"connect": connected - started, **record.seconds}
        return record

    def _adopt(self, request: large.Adopt) -> Record:
        assert self._folder
        for decision in request.decisions:
            logger.info("%s", decision)
        workers = self._workers = OwnWorker(Worker(self._folder))
        workers.ask_all(work.AdoptNodes(request.plan, request.settings, request.namespaces))
        return self._route(request.plan, request.settings, workers, is_adopted=True)

    def _route(self, plan: Plan, settings: Settings, workers: Workers, is_adopted: bool) -> Record:
        started = time.monotonic()
        self._enter_stage("starting the switch and the agents")
        workers.ask_all(work.StartAgents(plan))
        workers.ask_all(work.ConnectSwitch())
        self._driver = Driver(plan, workers, settings, is_adopted, started)
        first: ev.Verdict = self._driver.ask(ev.VerifyRequest(awaits_programs=True))
        record, topology = first.record, plan.topology
        has_programs = any(node.start for node in topology.all_nodes)
        if record.is_usable and has_programs and (topology.manual or topology.firewalls):
            # The programs may have made routes, or have set a firewall up.
            record = replace(self._driver.ask(ev.VerifyRequest()).record, seconds=record.seconds)
        for warning in queries.warnings(self._driver):
            logger.info("%s", warning)
        return record

    def _for_user(self, record: Record, wants_tables: bool) -> Record:
        """Adds the warnings as they are now. Tables go along only if they are on this machine."""
        tables = record.routes
        if tables.plan.machines or (not wants_tables and len(tables) > _ALWAYS_SENT):
            self._lent.append(tables)
        else:
            tables = Tables(tables.plan, list(tables.by_id), tables.hosts)
        return replace(record, routes=tables, warnings=queries.warnings(self.lab))

    def _pass_on(self, request: commands.CommandRequest) -> Any:
        """Passes a request of an `exec` on to the machine that has its node."""
        plan, workers = self.plan, self.lab.workers
        machine = plan.nodes[plan.topology.id_of(request.node)].machine
        asking: Request[Any] = request
        answer = workers.ask(machine, asking)

        def end_with(caller: int) -> None:
            with suppress(OSError), open(linux.pidfd_open(caller), "rb", buffering=0) as process:
                linux.await_end(process.fileno())
            with suppress(LabError):
                workers.ask(machine, commands.AbandonCommand(request.node, answer))

        if isinstance(request, commands.StartCommand):
            threading.Thread(target=end_with, args=(request.caller,), daemon=True).start()
        return answer

    def _enter_stage(self, stage: str) -> None:
        self._stage = stage
        logger.info("%s", stage)
