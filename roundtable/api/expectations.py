"""Carries out one entry of `checks`, and says what was expected and what happened."""

import subprocess
from itertools import pairwise
from typing import NamedTuple

from roundtable.api.base_lab import BaseLab
from roundtable.api.lab import Lab
from roundtable.common.prefix import as_address
from roundtable.common.text import number
from roundtable.messages.large_requests import GetPlan, MeasureOutage
from roundtable.messages.small_requests import Connect, GetAddresses
from roundtable.topology import changes

_COMMAND_SECONDS = 60
_MOST_PROBLEMS = 10
_CONNECTIONS = {
    "accepted": "was accepted",
    "reset": "was refused: nothing listens there, or a firewall resets it",
    "rejected": "was rejected by a firewall, or by a router that has no route",
    "unroutable": "has no route",
    "unanswered": "was not answered",
}


class Finding(NamedTuple):
    """What happened. It has what was `expected` only if that was something else."""

    actual: str = ""
    expected: str = ""
    is_skipped: bool = False

    @property
    def is_wrong(self) -> bool:
        return bool(self.expected)


_AS_EXPECTED = Finding()


def try_check(lab: BaseLab, check: changes.Check) -> Finding:
    match check:
        case changes.ExpectPath():
            return _path(lab, check)
        case changes.ExpectAvoid():
            return _avoid(lab, check)
        case changes.ExpectDistance():
            return _distance(lab, check)
        case changes.ExpectUnreachable(a, b, family):
            if lab.paths(a, b, family=family).paths:
                return Finding(_paths(lab, a, b, family), "no route")
        case changes.ExpectPing(a, b, family):
            if not lab.ping(a, b, family=family):
                return Finding(_no_answer(lab, a, b, family), "an answer")
        case changes.ExpectVerified(within, family):
            if problems := lab.verify(wait=within, family=family).problems:
                return Finding("\n".join(problems[:_MOST_PROBLEMS]), "verified routes")
        case changes.ExpectOutage() if isinstance(lab, Lab):
            return _outage(lab, check)
        case changes.ExpectOutage(change):
            lab.make_change(change)
            return Finding("the change is made, but a simulation sends no flow", is_skipped=True)
        case changes.ExpectCommand() if isinstance(lab, Lab):
            return _run(lab, check)
        case changes.ExpectCommand():
            return Finding("a simulation has no hosts to run commands on", is_skipped=True)
        case changes.ExpectConnect() if isinstance(lab, Lab):
            return _connect(lab, check)
        case changes.ExpectBlocked() if isinstance(lab, Lab):
            return _blocked(lab, check)
        case changes.ExpectConnect() | changes.ExpectBlocked():
            return Finding("a simulation has no servers and no firewalls", is_skipped=True)
        case _:
            lab.make_change(check)
    return _AS_EXPECTED


def _paths(lab: BaseLab, source: str, target: str, family: int | None) -> str:
    """Describes the first few ways that packets take, whether or not they arrive."""
    found = lab.paths(source, target, 3, family=family)
    ways = [" → ".join(path) for path in found.paths]
    for walk in found.broken:
        ending = "which loops" if walk[-1] in walk[:-1] else "where it has no route"
        ways.append(f"{' → '.join(walk)}, {ending}" if len(walk) > 1 else "no route")
    return " or ".join([*ways, "others"] if found.truncated else ways) or "no route"


def _no_answer(lab: BaseLab, source: str, target: str, family: int | None) -> str:
    if not family and lab.topology.has_node(target) and lab.ping(source, target, family=4):
        return f"one in IPv4, but in IPv6 {_no_answer(lab, source, target, 6)}"
    end = lab.forwarding(source, target, family).end
    back = _paths(lab, end, source, family) if lab.topology.has_node(end) else "nobody has it"
    return f"none (there: {_paths(lab, source, target, family)}; back: {back})"


def _path(lab: BaseLab, check: changes.ExpectPath) -> Finding:
    (source, *between, target), family = check.nodes, check.family
    end, via, obstacles = lab.forwarding(source, target, family)
    # An address stands for the node that has it, which the path may also have named.
    nodes = (source, *between) if (source, *between)[-1] == end else (source, *between, end)
    if not obstacles and all(hop in via.get(node, ()) for node, hop in pairwise(nodes)):
        return _AS_EXPECTED
    return Finding(
        "; ".join(obstacles) or _paths(lab, source, target, family), " → ".join(check.nodes)
    )


def _why_not_all_arrive(lab: BaseLab, source: str, target: str, family: int | None) -> str:
    """Returns "" if packets are sure to arrive, whichever equal-cost path they take."""
    forwarding = lab.forwarding(source, target, family)
    if forwarding.always_arrives(source):
        return "; ".join(forwarding.obstacles)
    return _paths(lab, source, target, family)


def _distance(lab: BaseLab, check: changes.ExpectDistance) -> Finding:
    source, target, family = check.source, check.target, check.family
    if cause := _why_not_all_arrive(lab, source, target, family):
        return Finding(cause, number(check.distance))
    if (distance := lab.paths(source, target, 1, family=family).distance) == check.distance:
        return _AS_EXPECTED
    found = "" if distance is None else f"{number(distance)}, by "
    return Finding(found + _paths(lab, source, target, family), number(check.distance))


def _avoid(lab: BaseLab, check: changes.ExpectAvoid) -> Finding:
    """A path that does not arrive avoids nothing, so that is a failure too."""
    for name in check.avoided:
        lab.topology.id_of(name)  # This refuses a name that is unknown.
    source, target, family = check.source, check.target, check.family
    forwarding = lab.forwarding(source, target, family)
    expected = f"paths that do not cross {' or '.join(check.avoided)}"
    if way := forwarding.way_to(source, check.avoided):
        return Finding(f"a path begins {' → '.join(way)}", expected)
    if cause := _why_not_all_arrive(lab, source, target, family):
        return Finding(cause, expected)
    return _AS_EXPECTED


def _connect(lab: Lab, check: changes.ExpectConnect) -> Finding:
    """As a client would, it takes whichever family works."""
    tries = []
    for address in lab.ask(GetAddresses(check.source, check.target, check.family)):
        if (outcome := lab.ask(Connect(check.source, address, check.port))) == "accepted":
            return _AS_EXPECTED
        tries.append(f"the one to {address} {_CONNECTIONS[outcome]}")
    there = _paths(lab, check.source, check.target, check.family)
    return Finding(f"{'; '.join(tries) or 'none'} (path: {there})", "a connection")


def _blocked(lab: Lab, check: changes.ExpectBlocked) -> Finding:
    """None of the target's addresses may answer, and one that is routed both ways must be stopped.

    Those without a route back are tried too, since NAT needs none.
    """
    source, port, expected = check.source, check.port, "a route, but no answer"
    is_stopped, cause = False, ""
    for address in _all_addresses(lab, check.target, check.family):
        if port is None:
            ping = lab.exec(source, ["ping", "-n", "-c1", "-i0.2", "-w1", address])
            outcome = "unanswered" if ping.returncode else "accepted"
        else:
            outcome = lab.ask(Connect(source, address, port))
        if outcome == "accepted":
            got = f"the connection to {address} was accepted" if port else f"{address} answered"
            return Finding(got, expected)
        family = 6 if ":" in address else 4
        there = lab.forwarding(source, address, family)
        if not there.always_arrives(source):
            continue
        if not (back := lab.forwarding(there.end, source, family)).always_arrives(there.end):
            continue
        if obstacles := dict.fromkeys(there.obstacles + back.obstacles):
            cause = "; ".join(obstacles)
        # A reset is a firewall's only if the target does listen, as it finds when it calls itself.
        elif port and outcome == "reset" and lab.ask(Connect(there.end, address, port)) == "reset":
            cause = f"{address} was reached, and answered that nothing listens"
        else:
            is_stopped = True
    if is_stopped:
        return _AS_EXPECTED
    return Finding(cause or _no_answer(lab, source, check.target, check.family or 4), expected)


def _all_addresses(lab: Lab, target: str, family: int | None) -> list[str]:
    """Returns those that the target's name may resolve to, or else the address that it is."""
    plan = lab.ask(GetPlan())
    if as_address(target) and not plan.topology.has_node(target):
        return [target]
    addresses = (own.address for own in plan.live_addresses(plan.topology.id_of(target)))
    return [each for each in addresses if family in (None, 6 if ":" in each else 4)]


def _outage(lab: Lab, check: changes.ExpectOutage) -> Finding:
    most, (had_begun, seconds) = check.max_outage, lab.ask(MeasureOutage(check))
    expected = "a flow that returns" if most is None else f"an outage of at most {most:g} s"
    if not had_begun:
        return Finding("the flow did not arrive even before the change", expected)
    if seconds is None:
        now = _paths(lab, check.source, check.target, check.family)
        return Finding(f"the flow has not returned (path: {now})", expected)
    actual = f"an outage of {seconds:.2f} s" if seconds else "no datagram was lost"
    return Finding(actual, expected if most is not None and round(seconds, 6) > most else "")


def _run(lab: Lab, check: changes.ExpectCommand) -> Finding:
    expected = f"status {check.status}"
    if check.output:
        expected += f" and output with {check.output!r}"
    try:
        done = lab.exec(check.node, check.command, timeout=_COMMAND_SECONDS)
    except subprocess.TimeoutExpired:
        return Finding(f"still running after {_COMMAND_SECONDS} s", expected)
    output = done.stdout + done.stderr
    if done.returncode != check.status or check.output not in output:
        return Finding(f"status {done.returncode} and output {output[-2000:]!r}", expected)
    # The command may have changed a link. Any query waits for the routes that follow from that.
    lab.route(check.node, check.node)
    return _AS_EXPECTED
