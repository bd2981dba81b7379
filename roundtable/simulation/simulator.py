"""Computes and verifies the tables of one plan after another, as a lab's agents would."""

import logging
import time
from collections.abc import Mapping
from itertools import chain

from roundtable.common.garbage import garbage_collection_paused
from roundtable.common.on_demand import OnDemand
from roundtable.common.text import Progress
from roundtable.plan.configuration import agent_config
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from roundtable.results import totals
from roundtable.results.gateways import Gateways
from roundtable.results.record import Record
from roundtable.results.tables import Reach, RoutingTable, Tables, by_router
from roundtable.simulation.engine import mend, play
from roundtable.topology.changes import Change
from roundtable.topology.model import Topology
from roundtable.verification import diagnosis, silence
from roundtable.verification.comparison import problems
from roundtable.verification.reference import Reference
from router_agent.protocol.clocked_runner import runner_for
from router_agent.protocol.labels import scaled
from router_agent.protocol.prefixes import OwnPrefixes
from router_agent.protocol.routing import Draft, News, Parameters, Solution, route
from router_agent.wire.packets import packet_bytes
from router_agent.wire.plug_ins import imports_put_aside_after
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import Snapshot

logger = logging.getLogger(__name__)


class Simulation:
    """A network of simulated routers. Like agents, they keep their labels between epochs."""

    def __init__(self, settings: Settings, parameters: Parameters) -> None:
        self._settings, self._parameters = settings, parameters
        self._solutions: dict[int, Solution] = {}
        """By agent id."""
        self._snapshots: list[Snapshot] = []
        """Those of the last epoch. There are none if its algorithm failed."""
        self._reference = Reference()
        self._epoch = 0

    def start(self, plan: Plan, progress: Progress | None = None) -> Record:
        """Computes the first tables, and returns them with the verdict on them."""
        return self._solve(silence.with_total_loss_silent(plan), {}, progress)

    def change(self, old: Plan, new: Plan, cause: Change | Topology) -> Record:
        """Does the same for the plan that a change leads to. `old` is that of the last record."""
        diff = Diff.of(old, silence.with_total_loss_silent(new), cause)
        if self._snapshots and not diff.needs_epoch(cause) and diff.new.unheard == old.unheard:
            return self._judge(diff.new)
        if diff.is_too_much_to_repair(cause):
            self._solutions = {}
        self._rewire(diff)
        if diff.is_planned and (told := old.router_of.keys() & diff.agents_affected):
            return self._solve(diff.new, dict.fromkeys(told, News.PLANNED_CHANGE))
        is_news = diff.reconfigured or diff.new.unheard != old.unheard
        return self._solve(diff.new, dict.fromkeys(new.agent_ids if is_news else (), News.CHANGE))

    def _solve(
        self, plan: Plan, news: Mapping[int, News], progress: Progress | None = None
    ) -> Record:
        """`news` is by agent id."""
        self._epoch, self._snapshots = self._epoch + 1, []
        logger.info("epoch %d begins, on %d routers", self._epoch, plan.n)
        with garbage_collection_paused(), imports_put_aside_after(self._parameters.algorithm):
            started = time.monotonic()
            self._snapshots = self._compute(plan, news, progress)
            seconds = time.monotonic() - started
            if progress:
                progress("verifying")
            record = self._judge(plan)
        record.seconds["converge"] = seconds
        return record

    def _judge(self, plan: Plan) -> Record:
        """Judges the last epoch's tables by a plan that looks the same to every agent."""
        started = time.monotonic()
        routes = (self._solutions[agent].routes for agent in plan.agent_ids)
        by_id = [RoutingTable(by_router(plan, each)) for each in routes]
        gateways = Gateways(plan, OnDemand(plan.n, lambda router: Reach.of(by_id[router])))
        tables = Tables(plan, by_id, list(map(gateways.table, plan.hosts)))
        found = problems(plan, dict(enumerate(by_id)), self._reference.labels(plan))
        found = chain(found, silence.problems(plan, gateways))
        record = totals.assemble("simulator", tables, self._settings, self._snapshots, found)
        record.warnings = silence.warnings(plan)
        if plan.topology.manual:
            record.warnings.append("a simulation gives manual routers the right routes")
        record.seconds = {"build": 0.0, "converge": 0.0, "verify": time.monotonic() - started}
        logger.info("epoch %d: %s", self._epoch, totals.verdict_in_words(record))
        return record

    def _rewire(self, diff: Diff) -> None:
        """Keeps what the agents would keep of their labels."""
        old, new, solutions = diff.old, diff.new, self._solutions
        staying = new.router_of if new.protocol_n == old.protocol_n else {}
        self._solutions = solutions = {id: x for id, x in solutions.items() if id in staying}
        for router in diff.reconfigured:
            if (id := new.agent_ids[router]) in solutions:
                before = agent_config(old, old.router_of[id], self._settings)
                if rewiring := agent_config(new, router, self._settings).rewiring_from(before):
                    solutions[id] = solutions[id].rewired(rewiring)

    def _compute(
        self, plan: Plan, news: Mapping[int, News], progress: Progress | None
    ) -> list[Snapshot]:
        parameters, epoch, n = self._parameters, self._epoch, plan.protocol_n
        last = list(map(self._solutions.get, plan.agent_ids))
        mends = mend(plan, [x.vector for x in last if x and x.vector], parameters.words)
        runners, drafts = [], [Draft() for _ in range(plan.n)]
        for node, id in enumerate(plan.agent_ids):
            ports, own, heard = (
                plan.agent_ports(node),
                _prefixes(plan, node),
                news.get(id, News.NONE),
            )
            program = route(id, n, ports, own, parameters, epoch, last[node], heard, drafts[node])
            runners.append(runner_for(program, id, n, ports, parameters, self._settings.trace))
        play(plan, runners, parameters.words, progress)
        snapshots = []
        for runner, draft, mended in zip(runners, drafts, mends, strict=True):
            words = runner.account.most_words
            snapshots.append(Snapshot.of(runner, draft, packet_bytes(words) if words else 0))
            snapshots[-1].mend = mended
        if diagnosis.has_failed(plan, self._settings, snapshots):
            right = self._reference.labels(plan)
            self._solutions = {}
            raise diagnosis.failure("simulator", plan, self._settings, snapshots, right)
        for id, runner in zip(plan.agent_ids, runners, strict=True):
            assert runner.result is not None
            self._solutions[id] = runner.result
        return snapshots


def _prefixes(plan: Plan, router: int) -> OwnPrefixes:
    costs = {x: None if y is None else scaled(y) for x, y in plan.announced(router).items()}
    return OwnPrefixes(costs, plan.abandoned(router))
