"""Answers questions about a running lab's routes.

The answers come straight from the kernels. They show what traffic really does, and they can be
given while an agent or the controller is down.
"""

from collections import Counter
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace

from roundtable.common.errors import LabError, RoundtableError
from roundtable.common.on_demand import OnDemand
from roundtable.common.prefix import as_address
from roundtable.common.text import quoted
from roundtable.machine.end_hosts import crowded_lans
from roundtable.messages import worker as work
from roundtable.messages.controller import GetEpoch
from roundtable.messages.large_requests import LinkCounters
from roundtable.messages.small_requests import CableState, LabState
from roundtable.plan.configuration import agent_config
from roundtable.plan.model import AgentMode, End, Plan
from roundtable.plan.parallel_links import interface_if_parallel
from roundtable.plan.placement import lowered_mtus
from roundtable.results import lookup
from roundtable.results.gateways import Gateways
from roundtable.results.record import Record
from roundtable.results.routes import Forwarding, Paths
from roundtable.results.tables import HostTable, Reach, RoutingTable, Tables
from roundtable.supervisor import events as ev
from roundtable.supervisor.driver import Driver
from roundtable.supervisor.workers import gather
from roundtable.verification import silence
from roundtable.verification.audit import audit
from roundtable.verification.hosts import audit_host
from router_agent.protocol.labels import INFINITY
from router_agent.protocol.next_hops import bits
from router_agent.protocol.routes import Routes
from router_agent.wire.routes import KernelRoute

_MOMENT, _OLD = 1.0, 2.0


def state(lab: Driver) -> LabState:
    trouble = _ask_for_epoch(lab)
    status: ev.Status = lab.ask(ev.StatusRequest())
    if not trouble and status.state != "converging" and _judge_again_if_due(lab, status):
        status = lab.ask(ev.StatusRequest())
    plan, topology = status.plan, status.plan.topology
    shares = Counter(node.machine for node in plan.nodes)
    down_links = (topology.cables[link] for link in sorted(plan.down_links))
    stage = "are being started" if status.are_programs_due else "have yet to start"
    owed = [f"the programs of {quoted(node)} {stage}" for node in status.owed_programs]
    return LabState(
        state="failed" if trouble else status.state,
        problems=[str(trouble)] if trouble else status.problems,
        topology=topology.name,
        routers=dict(zip(topology.names, plan.agent_ids, strict=True)),
        links=len(topology.links),
        down_nodes=[topology.all_names[node] for node in sorted(plan.down_nodes)],
        down_links=[(link.source, link.target) for link in down_links],
        counters=_latest(lab).record.counters,
        hosts=len(topology.hosts),
        lans=len(topology.lans),
        warnings=[*owed, *warnings(lab)],
        machines={machine.name: shares[index] for index, machine in enumerate(plan.machines)},
        verdicts=status.verdicts,
        down_interfaces=[interface_if_parallel(plan, link) for link in sorted(plan.down_links)],
        silent_links=plan.ends_of(plan.silent),
        verdict_age=status.verdict_age,
        waiting=_latest(lab).record.waiting,
    )


def _judge_again_if_due(lab: Driver, status: ev.Status) -> bool:
    """Has the lab judged again if it has been changed by hand, and gives that a moment.

    A bad verdict is also tried again now and then, since nothing tells when a filter has gone.
    """
    verdict = _latest(lab)
    number = verdict.record.routes.kept_as
    assert number is not None
    with suppress(RoundtableError, TimeoutError):
        if any(lab.workers.ask_all(work.FindTampering(number))):
            lab.post(ev.Tampered(verdict))
            lab.ask(ev.CatchUpRequest(is_patient=False), _MOMENT)
        elif not verdict.record.verified and (status.verdict_age or 0) > _OLD:
            lab.ask(ev.VerifyRequest(), _MOMENT)
        else:
            return False
    return True


def warnings(lab: Driver) -> list[str]:
    """Returns what the machines could not do as planned, and the programs that have failed."""
    plan = lab.state.plan
    found = [*silence.warnings(plan), *lowered_mtus(plan), *crowded_lans(plan)]
    if plan.agent_mode is AgentMode.SHARED_FOR_ROOM:
        found.append("the agents share processes, because separate ones would not fit in memory")
    with suppress(LabError):
        found += (each for answer in lab.workers.ask_all(work.GetWarnings()) for each in answer)
    return list(dict.fromkeys(found))


def cables(lab: Driver) -> list[CableState]:
    plan, states = lab.state.plan, {}
    topology, by_node = plan.topology, gather(lab.workers, work.CountBytes())
    for node, name in enumerate(topology.all_names):
        counted = by_node.get(name, {})
        for interface in plan.nodes[node].interfaces:
            if (cable := topology.cables[interface.cable]).source == name:
                is_up, is_silent = interface.cable not in plan.down, interface.cable in plan.silent
                counts = counted.get(interface.name, (0, 0))
                states[interface.cable] = CableState(
                    name, cable.target, interface.name, is_up, *counts, is_silent
                )
    return [states[cable] for cable in sorted(states)]


def counters(lab: Driver) -> list[LinkCounters]:
    plan, found = lab.state.plan, []
    for counts in lab.workers.ask_all(work.CountTraffic(plan)):
        for place, is_reverse, sent, drops in counts:
            cable, interface = plan.topology.cables[place], interface_if_parallel(plan, place)
            ends = (cable.target, cable.source) if is_reverse else (cable.source, cable.target)
            found.append(LinkCounters(*ends, interface, sent, drops))
    return found


def catch_up(lab: Driver, is_patient: bool) -> ev.Verdict:
    """Returns the verdict on the lab as it is, after whatever the user has just done by hand."""
    lab.workers.ask_all(work.AwaitLinkEventsHandled())
    if (trouble := _ask_for_epoch(lab)) and not is_patient:
        raise trouble
    verdict: ev.Verdict = lab.ask(ev.CatchUpRequest(is_patient))
    return verdict


def tables(lab: Driver) -> Tables:
    """Returns the tables as the kernels hold them now, once the agents have finished, if they can.

    A kernel is read only if a question needs its table.
    """
    with suppress(RoundtableError):
        catch_up(lab, is_patient=False)
    plan, verdict = lab.state.plan, _latest(lab)
    judged, settings = verdict.record.routes, verdict.record.settings
    computed = OnDemand(plan.n, lambda router: _computed(judged, plan, router))
    reaches = OnDemand(plan.n, lambda router: Reach.of(RoutingTable(computed[router])))
    gateways = Gateways(plan, verdict.reaches if judged.plan is plan else reaches)

    def read(node: int) -> tuple[list[KernelRoute], dict[str, int]]:
        name = plan.topology.all_names[node]
        return lab.workers.ask(plan.nodes[node].machine, work.ReadKernel(name))

    def of_router(router: int) -> RoutingTable:
        config, (routes, indexes) = agent_config(plan, router, settings), read(router)
        return audit(plan, config, computed[router], routes, indexes)

    def of_host(index: int) -> HostTable:
        routes, indexes = read(host := plan.hosts[index])
        return audit_host(plan, gateways, host, routes, {i: name for name, i in indexes.items()})

    return Tables(plan, OnDemand(plan.n, of_router), OnDemand(len(plan.hosts), of_host))


def addresses_to_ping(lab: Driver, source: str, target: str, family: int | None) -> list[str]:
    """Returns one of the target's addresses in each family that both nodes have, or in this one."""
    found = tables(lab)
    plan = found.plan
    a = plan.topology.id_of(source)
    if as_address(target) and not plan.topology.has_node(target):
        return [target]
    addresses = plan.first_live_addresses(b := plan.topology.id_of(target))
    if b in plan.hosts and (chosen := lookup.address_for(found, a, b, family or 4)):
        on_interface = next(x.ips for x in plan.nodes[b].interfaces if str(chosen) in x.ips)
        addresses = list({":" in address: address for address in reversed(on_interface)}.values())
    families = {":" in own.address for own in plan.nodes[a].addresses}
    shared = (address for address in addresses if a == b or (":" in address) in families)
    return [address for address in shared if family in (None, 6 if ":" in address else 4)]


def paths(lab: Driver, source: str, target: str, limit: int, family: int | None) -> Paths:
    walked = lookup.paths(found := tables(lab), source, target, limit, family)
    passed = {node for path in (*walked.paths, *walked.broken) for node in path[:-1]}
    return replace(walked, warnings=_obstacles(lab, found.plan, passed, target, family))


def forwarding(lab: Driver, source: str, target: str, family: int | None) -> Forwarding:
    way = lookup.forwarding(found := tables(lab), source, target, family)
    return way._replace(obstacles=_obstacles(lab, found.plan, way.via, target, family))


def _obstacles(
    lab: Driver, plan: Plan, passed: Container[str], target: str, family: int | None
) -> tuple[str, ...]:
    """Says what keeps the routers that packets pass from doing as their routes say."""
    version = address.version if (address := as_address(target)) else family or 4
    found = lab.judge.obstacles(plan, version)
    return tuple(words for router, words in found if plan.topology.names[router] in passed)


def current_record(lab: Driver) -> Record:
    """Returns the latest verdict if the lab and every kernel are as then, or else a fresh one."""
    found = tables(lab)
    record = _latest(lab).record
    judged = record.routes
    assert judged.kept_as is not None
    is_as_judged = judged.plan == found.plan and list(found.hosts) == judged.hosts
    if is_as_judged and not any(lab.workers.ask_all(work.HaveKernelsChanged(judged.kept_as))):
        return record
    try:
        fresh: ev.Verdict = lab.ask(ev.VerifyRequest(finds_additions=True))
    except LabError as error:
        if found.plan.machines:  # Its tables as they are now would all have to be brought here.
            raise
        return replace(record, routes=found, problems=[str(error)], is_only_waiting=False)
    return fresh.record


def _latest(lab: Driver) -> ev.Verdict:
    assert lab.state.verdict, "a lab answers no query before its first verdict"
    return lab.state.verdict


def _ask_for_epoch(lab: Driver) -> LabError | None:
    """Tells the reconciler of an epoch that is under way. Returns why it cannot, if it cannot."""
    try:
        lab.post(ev.EpochSeen(lab.workers.ask(0, GetEpoch())))
    except LabError as error:
        return error
    return None


def _computed(judged: Tables, plan: Plan, router: int) -> Routes:
    """Returns a router's last computed routes, with the ids and the ports of the present plan.

    The plan is newer than the tables when agents cannot finish. What is new then has no routes.
    """
    old = judged.plan
    if old is plan:
        return judged.by_id[router].computed
    old_ids = {name: id for id, name in enumerate(old.topology.names)}
    if (was := old_ids.get(plan.topology.names[router])) is None:
        return Routes([INFINITY] * plan.n, [0] * plan.n)

    def port_now(end: End) -> int:
        macs = [each.far_interface.mac for each in plan.ends[router]]
        return 1 << macs.index(end.far_interface.mac) if end.far_interface.mac in macs else 0

    routes, ports = judged.by_id[was].computed, list(map(port_now, old.ends[was]))
    targets = list(map(old_ids.get, plan.topology.names))
    return Routes(
        [INFINITY if x is None else routes.labels[x] for x in targets],
        [0 if x is None else sum(ports[port] for port in bits(routes.ports[x])) for x in targets],
        {prefix: targets.index(x) for prefix, x in routes.owners.items() if x in targets},
        {prefix: sum(ports[port] for port in bits(mask)) for prefix, mask in routes.splits.items()},
    )
