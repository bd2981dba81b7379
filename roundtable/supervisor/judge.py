"""The jobs that reach a verdict. They are the same on one machine and on several.

The controller judges what the agents have computed, against networkx. Each machine's worker audits
its own kernels against that, and keeps its routers' tables. The supervisor sees a table only when
somebody asks for it, or when it is wrong.
"""

from collections.abc import Callable, Sequence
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
from roundtable.supervisor.workers import Workers
from roundtable.verification import silence
from roundtable.verification.explanation import explain
from router_agent.wire.settings import Settings

_MOST_REFUSALS = 10


class Judge:
    """Gathers the parts of one verdict after another."""

    def __init__(self, workers: Workers, settings: Settings) -> None:
        self._workers, self._settings, self._numbers = workers, settings, count()
        self._in_use: WeakValueDictionary[int, Sequence[RoutingTable]] = WeakValueDictionary()
        """The workers keep a verdict's tables, under its number, while anything here holds them."""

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
        faults = ((x, *fault) for x in differing for fault in tables[x].differences.items())
        problems = first_problems(chain(record.problems, explain(plan, tables.__getitem__, faults)))
        refusals = [x for each in audits for x in each.refusals][: _MOST_REFUSALS * bool(problems)]
        record.routes, record.problems = Tables(plan, tables, kept_as=number), problems + refusals
        by_router = list(enumerate(audits[node.machine] for node in plan.nodes[: plan.n]))
        samples = [audit.samples[router] for router, audit in by_router]
        reaches = [audit.reaches[router] for router, audit in by_router]
        record.problems += silence.problems(plan, Gateways(plan, reaches))
        return Verdict(record, epoch, end - workers.clock_offset, samples, reaches)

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
        record, plan = verdict.record, verdict.record.routes.plan
        prober = Prober(record.routes, self._workers, is_needed)
        if recovered := prober.answering_after_all():
            record.problems[:0], verdict = recovered, verdict._replace(may_pass=True)
        elif record.verified:
            gateways, seed = Gateways(plan, verdict.reaches), self._settings.seed
            record.probes, record.problems, may_pass = prober.probe(verdict.samples, gateways, seed)
            verdict = verdict._replace(may_pass=may_pass)
        if finds_additions:
            record.problems += self._workers.ask(0, work.FindAdditions(plan))
        return verdict
