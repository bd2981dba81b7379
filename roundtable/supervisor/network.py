"""The jobs that change a lab's machines, or look at their cables."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from roundtable.common.errors import LabError
from roundtable.messages import worker as work
from roundtable.messages.controller import Hold
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from roundtable.supervisor.workers import Workers


def make(
    workers: Workers, diff: Diff, revision: int, whole: Diff
) -> tuple[float | None, Exception | None]:
    """Does the job `Make`, and returns the rest of the outcome `Made`.

    It raises an exception only if it has left everything as it was.
    """
    routed_at = _hold(workers, revision)
    if diff.needs_preparing:
        try:
            workers.ask_all(work.Prepare(diff))
        except Exception:
            workers.ask_all(work.Discard(diff))
            raise
    try:
        if diff.new.drained and whole.nodes_removed:
            names = whole.old.topology.all_names
            workers.ask_all(work.EndPrograms([names[node] for node in whole.nodes_removed]))
        workers.ask_all(work.Commit(diff))
    except Exception as error:  # From here, the way back would be no safer than the way ahead.
        return routed_at, error
    return routed_at, None


def complete(workers: Workers, diff: Diff, revision: int | None) -> None:
    if revision is not None:
        _hold(workers, revision)
    workers.ask_all(work.Commit(diff))


def _hold(workers: Workers, revision: int) -> float | None:
    """Returns when the agents finished the routes for the revision before, if they did."""
    with suppress(LabError):  # No change waits for a controller that is stopped or restarting.
        if finished_at := workers.ask(0, Hold(revision)):
            return finished_at - workers.clock_offset
    return None


def look(workers: Workers, plan: Plan, moves_hosts: bool) -> Plan:
    """Returns the plan with its cables and uplinks up or down as the kernels have them."""
    found = workers.ask_all(work.FindCables(plan))
    if _pass_on_carrier(workers, plan, found):
        found = workers.ask_all(work.FindCables(plan))
    plan = plan.with_dead_cables(frozenset().union(*(each.dead for each in found)))
    if (down := frozenset().union(*(each.down_uplinks for each in found))) != plan.down_uplinks:
        plan = replace(plan, down_uplinks=down)
    # A host leaves a drained cable only after the handover, when its next gateway has routes.
    if moves_hosts and plan.hosts and not plan.drained:
        workers.ask_all(work.FollowCables(plan))
    return plan


def start_programs(workers: Workers, plan: Plan, nodes: Sequence[str]) -> None:
    """Those that open a port go first, so that other nodes' programs find them ready."""
    settings = [plan.topology.all_nodes[plan.topology.id_of(name)] for name in nodes]
    for is_server in True, False:
        if group := [node.name for node in settings if bool(node.wait_for_port) == is_server]:
            workers.ask_all(work.StartPrograms(plan, group))


def _pass_on_carrier(workers: Workers, plan: Plan, found: Sequence[work.Cables]) -> bool:
    """Takes the carrier from links whose other ends, on other machines, have been taken down.

    Returns whether it had anything to change.
    """
    taken_down, has_changed = [each.dead - each.held_down for each in found], False
    links = [x for x in frozenset().union(*taken_down) if x < len(plan.topology.links)]
    for machine, each in enumerate(found):
        cables = frozenset(x for x in links if machine in plan.spans[x]) - taken_down[machine]
        if cables != each.held_down:
            workers.ask(machine, work.HoldDown(plan, cables))
            has_changed = True
    return has_changed
