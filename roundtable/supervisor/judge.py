"""The jobs that reach a verdict. They are the same on one machine and on several.

The controller judges what the agents have computed, against networkx. Each machine's worker audits
its own kernels against that, and keeps its routers' tables. The supervisor sees a table only when
somebody asks for it, or when it is wrong.
"""

import dataclasses
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, count
from weakref import WeakValueDictionary

from msgspec.structs import replace

from roundtable.common.errors import LabError
from roundtable.messages import controller
from roundtable.messages import worker as work
from roundtable.messages.forms import PackedTable, fetched_tables
from roundtable.messages.large_requests import GetTables
from roundtable.plan.model import Plan
from roundtable.results.gateways import Gateways
from roundtable.results.tables import RoutingTable, Tables
from roundtable.results.totals import MAX_PROBLEMS, first_problems
from roundtable.supervisor.events import Verdict
from roundtable.supervisor.prober import Prober
from roundtable.supervisor.workers import Workers, gather
from roundtable.verification import silence
from roundtable.verification.explanation import explain
from roundtable.verification.tutor import explain_mistakes
from router_agent.wire.settings import Settings

_MOST_REFUSALS = 10
_ONLY_IPV6 = "only IPv6 routes are wrong; `verify --family 4` judges IPv4 alone"


class Judge:
    """Gathers the parts of one verdict after another."""

    def __init__(self, workers: Workers, settings: Settings) -> None:
        self._workers, self._settings, self._numbers = workers, settings, count()
        self._in_use: WeakValueDictionary[int, Sequence[RoutingTable]] = WeakValueDictionary()
        """The workers keep a verdict's tables, under its number, while anything here holds them."""
        self._probing = threading.Lock()

    def routers(self, plan: Plan, revision: controller.Resume) -> Verdict:
        workers, number = self._workers, next(self._numbers)
        try:
            (epoch, end, record, _, unheard), audits = self._judge_and_audit(plan, revision, number)
        except LabError:
            workers.require_all()  # An agent is silent when its whole machine is.
            raise

        plan = plan.with_unheard(unheard)

        def fetch(routers: list[int]) -> dict[int, PackedTable]:
            return workers.ask(plan.nodes[routers[0]].machine, GetTables(number, routers))

        tables = self._in_use[number] = fetched_tables(plan.n, fetch, at_once=1)
        differing = sorted(router for each in audits for router in each.differing)
        unsettled = [router for router in differing if router in plan.topology.manual]
        differing = [router for router in differing if router not in plan.topology.manual]
        faults = ((x, *fault) for x in differing for fault in tables[x].differences.items())
        problems = first_problems(chain(record.problems, explain(plan, tables.__getitem__, faults)))
        refusals = [x for each in audits for x in each.refusals][: _MOST_REFUSALS * bool(problems)]
        record.routes, record.problems = Tables(plan, tables, kept_as=number), problems + refusals
        by_router = list(enumerate(audits[node.machine] for node in plan.nodes[: plan.n]))
        samples = [audit.samples[router] for router, audit in by_router]
        reaches = [audit.reaches[router] for router, audit in by_router]
        record.problems += silence.problems(plan, Gateways(plan, reaches))
        return Verdict(
            record, epoch, end - workers.clock_offset, samples, reaches, False, unsettled
        )

    def _judge_and_audit(
        self, plan: Plan, revision: controller.Resume, number: int
    ) -> tuple[controller.Judgement, list[work.RouterFindings]]:
        """Each keeps one core busy, so the two are done at the same time."""
        workers, audit = self._workers, work.AuditRouters(plan, number, list(self._in_use))
        collection = workers.ask(0, controller.Collect(revision, plan, self._settings))
        with ThreadPoolExecutor(1) as pool:
            auditing = pool.submit(workers.ask_all, audit)
            judgement = workers.ask(0, controller.Judge(revision, plan, self._settings, collection))
        # If the agents have since been asked again, their read-backs may be of another epoch.
        if (judgement.collection, judgement.unheard) == (collection, plan.unheard):
            return judgement, auditing.result()
        return judgement, workers.ask_all(replace(audit, plan=plan.with_unheard(judgement.unheard)))

    def hosts(self, verdict: Verdict) -> Verdict:
        record, plan = verdict.record, verdict.record.routes.plan
        found = self._workers.ask_all(work.JudgeHosts(plan, verdict.reaches))
        tables = [found[plan.nodes[host].machine].tables[host] for host in plan.hosts]
        problems = [*chain(*(x.problems for x in found), *(table.problems for table in tables))]
        record.routes.hosts = tables
        record.problems += problems[: max(1, MAX_PROBLEMS - len(record.problems))]
        return verdict

    def probe(
        self, verdict: Verdict, finds_additions: bool, is_needed: Callable[[], bool]
    ) -> Verdict:
        """Once it is not needed, it stops, and the verdict means nothing."""
        record = verdict.record
        if finds_additions:
            record.problems += self._workers.ask(0, work.FindAdditions(record.routes.plan))
        return self.completed(verdict._replace(of_tables=record.problems), None, is_needed)

    def completed(
        self, verdict: Verdict, family: int | None, is_needed: Callable[[], bool] = lambda: True
    ) -> Verdict:
        """Adds the probes and the manual routers to a verdict, in both families or in one."""
        tables, own = verdict.record.routes, list(verdict.of_tables)
        plan, probes, may_pass = tables.plan, None, False
        mistakes = [(x, y) for x in verdict.unsettled for y in tables.by_id[x].mistakes]
        mistakes = [(x, y) for x, y in mistakes if family in (None, y.version)]
        mistakes.sort(key=lambda each: each[1].version)
        theirs, waiting = explain_mistakes(tables, mistakes), {router for router, _ in mistakes}
        if not family and mistakes and mistakes[0][1].version == 6:
            theirs = chain([_ONLY_IPV6], theirs)
        for router, obstacle in self.obstacles(plan, family):
            if router in plan.topology.manual:
                theirs, waiting = chain([obstacle], theirs), waiting | {router}
            else:
                own.append(obstacle)
        with self._probing:
            prober = Prober(tables, self._workers, is_needed)
            if links := prober.answering_after_all() or (
                not own and prober.dead_adjacencies(but=waiting)
            ):
                own, may_pass = [*links, *own], True
            elif not own and not waiting:
                gateways = Gateways(plan, verdict.reaches)
                probes, lost, waiting = prober.probe(
                    verdict.samples, gateways, self._settings.seed, family
                )
                own, theirs = ([], iter(lost)) if waiting else (lost, theirs)
        record = dataclasses.replace(
            verdict.record,
            problems=own + first_problems(theirs),
            probes=probes,
            waiting=[plan.topology.names[router] for router in sorted(waiting)],
            is_only_waiting=bool(waiting) and not own,
            family=family,
        )
        return verdict._replace(record=record, may_pass=may_pass)

    def obstacles(self, plan: Plan, family: int | None) -> Iterator[tuple[int, str]]:
        """Looks at the routers that are the user's to configure, or that excuse lost probes."""
        topology = plan.topology
        routers = sorted(x for x in topology.manual | topology.firewalls if x < plan.n)
        names = [topology.names[router] for router in routers]
        found = gather(self._workers, work.FindObstacles(names)) if names else {}
        for router, name in zip(routers, names, strict=True):
            for version, what in found.get(name, ()):
                if family in (None, version):
                    yield router, f"{plan.name(router)} {what}"
