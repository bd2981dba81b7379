"""Which changes are refused, and why. A lab and the simulator both ask here."""

from collections.abc import Callable, Iterable

from roundtable.common.errors import InputError
from roundtable.plan import memory
from roundtable.plan.building import after
from roundtable.plan.configuration import refuse_fragments
from roundtable.plan.model import Plan
from roundtable.results import lookup
from roundtable.simulation.engine import refuse_negative_cycle
from roundtable.topology.changes import Change, Edit, Event, RunCommand, describe_change
from roundtable.topology.model import Topology


def plan_after(
    plan: Plan, change: Change | Topology, lab_words: int | None = None, is_adopted: bool = False
) -> Plan:
    """Returns the plan that a change leads to, or raises the reason to refuse it.

    `lab_words` is the most words in a real lab's packets. The simulator has none to fit in a link.
    """
    if (is_edit := isinstance(change, Edit | Topology)) and is_adopted:
        raise InputError(
            "this network belongs to your own Mininet; change it there, and call lab.refresh()"
        )
    new = after(plan, change)
    if is_edit and not plan.machines:  # Otherwise placing the new nodes has seen to memory.
        lab = None if lab_words is None else plan.agent_mode
        memory.require_room(new.topology, lab, running=plan.topology)
    refuse_negative_cycle(new)
    if is_edit and lab_words is not None:
        refuse_fragments(new, lab_words)
    return new


def rehearsed(
    events: Iterable[Event], plan: Plan, plan_after: Callable[[Plan, Change], Plan]
) -> list[Event]:
    """Returns events in the order of their times, unless `plan_after` refuses one in its turn."""
    in_order = sorted(events, key=lambda event: event.at)
    if not in_order:
        raise InputError("the lab's topology has no events; name a file that has some")
    for at, change in in_order:
        try:
            if isinstance(change, Change):
                plan = plan_after(plan, change)
            elif isinstance(change, RunCommand):
                plan.topology.id_of(change.node)
            else:
                plan.topology.id_of(change.source)
                lookup.holder_of(plan, change.target)
        except InputError as error:
            raise type(error)(
                f"the event at {at:g} s, {describe_change(change)}: {error}"
            ) from None
    return in_order
