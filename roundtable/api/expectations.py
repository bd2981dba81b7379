"""Carries out one entry of `checks`, and says what was expected and what happened."""

import subprocess
from itertools import pairwise
from typing import NamedTuple

from roundtable.api.base_lab import BaseLab
from roundtable.api.lab import Lab
from roundtable.common.text import number
from roundtable.messages.large_requests import MeasureOutage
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
        case changes.ExpectDistance(a, b, distance, family):
            found = lab.paths(a, b, 1, family=family)
            if not found.paths or found.distance is None:
                return Finding(_paths(lab, a, b, family), number(distance))
            if found.distance != distance:
                actual = f"{number(found.distance)}, by {_paths(lab, a, b, family)}"
                return Finding(actual, number(distance))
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
    end, via = lab.forwarding(source, target, family)
    # An address stands for the node that has it, which the path may also have named.
    nodes = (source, *between) if (source, *between)[-1] == end else (source, *between, end)
    if all(hop in via.get(node, ()) for node, hop in pairwise(nodes)):
        return _AS_EXPECTED
    return Finding(_paths(lab, source, target, family), " → ".join(check.nodes))


def _avoid(lab: BaseLab, check: changes.ExpectAvoid) -> Finding:
    """A path that does not arrive avoids nothing, so that is a failure too."""
    for name in check.avoided:
        lab.topology.id_of(name)  # This refuses a name that is unknown.
    source, target, family = check.source, check.target, check.family
    forwarding = lab.forwarding(source, target, family)
    expected = f"paths that do not cross {' or '.join(check.avoided)}"
    if way := forwarding.way_to(source, check.avoided):
        return Finding(f"a path begins {' → '.join(way)}", expected)
    if not forwarding.way_to(source, [forwarding.end]):
        return Finding(_paths(lab, source, target, family), expected)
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
    """No family may get through, and one that is routed there and back must be stopped."""
    source, port, expected = check.source, check.port, "a route, but no answer"
    is_stopped, unheard = False, ""
    for address in lab.ask(GetAddresses(source, check.target, check.family)):
        family = 6 if ":" in address else 4
        end = lab.forwarding(source, address, family).end
        if not lab.paths(source, address).paths or not lab.paths(end, source, family=family).paths:
            continue
        if port is None:
            if lab.exec(source, ["ping", "-n", "-c1", "-i0.2", "-w1", address]).returncode == 0:
                return Finding(f"{address} answered", expected)
        elif (outcome := lab.ask(Connect(source, address, port))) == "accepted":
            return Finding(f"the connection to {address} was accepted", expected)
        # A reset is a firewall's only if the target does listen, as it finds when it calls itself.
        elif outcome == "reset" and lab.ask(Connect(end, address, port)) == "reset":
            unheard = f"{address} was reached, and answered that nothing listens"
            continue
        is_stopped = True
    if is_stopped:
        return _AS_EXPECTED
    return Finding(unheard or _no_answer(lab, source, check.target, check.family or 4), expected)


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
