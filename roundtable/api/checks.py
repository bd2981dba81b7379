"""Runs a topology's `checks` on a lab, and reports their outcomes, also as JUnit XML."""

import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Self
from xml.etree import ElementTree

from roundtable.api.base_lab import BaseLab
from roundtable.api.lab import Lab
from roundtable.common.errors import RoundtableError
from roundtable.common.text import number, printable
from roundtable.topology import changes
from roundtable.topology.changes import Check, describe

_COMMAND_SECONDS = 60
_TAGS = {"failed": "failure", "error": "error", "skipped": "skipped"}
_COUNTS = {"failed": "failures", "error": "errors", "skipped": "skipped"}


@dataclass(frozen=True)
class CheckOutcome:
    """The outcome of one check, for `roundtable test` to print or to write as JUnit XML."""

    step: str
    """The check, in words."""
    outcome: Literal["passed", "failed", "skipped", "error"]
    detail: str = ""
    seconds: float = 0.0
    exit_status: int = 0

    @classmethod
    def of_error(cls, step: str, error: RoundtableError, started: float) -> Self:
        return cls(step, "error", str(error), time.monotonic() - started, error.exit_status)


def run_checks(lab: BaseLab, steps: tuple[Check, ...]) -> Iterator[CheckOutcome]:
    """Yields the outcome of each check in turn.

    A failed expectation does not stop the rest. A failed change does, since they depend on it.
    """
    abandoned = False
    for check in steps:
        step = describe(check)
        if abandoned:
            yield CheckOutcome(step, "skipped", "an earlier step left the lab in an unknown state")
        elif isinstance(check, changes.ExpectCommand) and not isinstance(lab, Lab):
            yield CheckOutcome(step, "skipped", "a simulation has no hosts to run commands on")
        else:
            outcome = _outcome(lab, check, step)
            abandoned = outcome.outcome == "error"
            yield outcome


def _outcome(lab: BaseLab, check: Check, step: str) -> CheckOutcome:
    started = time.monotonic()
    try:
        mismatch = _try(lab, check)
    except RoundtableError as error:
        return CheckOutcome.of_error(step, error, started)
    seconds = time.monotonic() - started
    if mismatch is None:
        return CheckOutcome(step, "passed", seconds=seconds)
    return CheckOutcome(step, "failed", "expected: {}\nactual: {}".format(*mismatch), seconds, 1)


def _try(lab: BaseLab, check: Check) -> tuple[str, str] | None:
    """Runs one check. Returns what was expected and what was found, if they differ."""
    match check:
        case changes.ExpectPath(nodes):
            for node, next_hop in pairwise(nodes):
                route = lab.route(node, nodes[-1])
                if route is None or next_hop not in route.via:
                    return " → ".join(nodes), _paths(lab, nodes[0], nodes[-1])
        case changes.ExpectDistance(a, b, distance):
            found = lab.paths(a, b, 1)
            if not found.paths or found.distance is None:
                return number(distance), "no route"
            if found.distance != distance:
                return number(distance), f"{number(found.distance)}, by {_paths(lab, a, b)}"
        case changes.ExpectPing(a, b):
            if not lab.ping(a, b):
                there, back = _paths(lab, a, b), _paths(lab, b, a)
                return "an answer", f"none (there: {there}; back: {back})"
        case changes.ExpectUnreachable(a, b):
            if lab.paths(a, b, 1).paths:
                return "no route", _paths(lab, a, b)
        case changes.ExpectCommand():
            assert isinstance(lab, Lab)
            return _run(lab, check)
        case _:
            lab.make_change(check)
    return None


def _paths(lab: BaseLab, source: str, target: str) -> str:
    found = lab.paths(source, target, 3)
    paths = [" → ".join(path) for path in found.paths]
    if found.truncated:
        paths.append("others")
    return " or ".join(paths) or "no route"


def _run(lab: Lab, check: changes.ExpectCommand) -> tuple[str, str] | None:
    expected = f"status {check.status}"
    if check.output:
        expected += f" and output with {check.output!r}"
    try:
        done = lab.exec(check.node, check.command, timeout=_COMMAND_SECONDS)
    except subprocess.TimeoutExpired:
        return expected, f"still running after {_COMMAND_SECONDS} s"
    output = done.stdout + done.stderr
    if done.returncode != check.status or check.output not in output:
        return expected, f"status {done.returncode} and output {output[-2000:]!r}"
    # The command may have changed a link. Any query waits for the routes that follow from that.
    lab.route(check.node, check.node)
    return None


def to_junit(suites: Sequence[tuple[str, Sequence[CheckOutcome]]]) -> str:
    root = ElementTree.Element("testsuites", _totals([c for _, found in suites for c in found]))
    for source, found in suites:
        name = printable(source)  # XML cannot hold control characters at all.
        suite = ElementTree.SubElement(root, "testsuite", {"name": name, **_totals(found)})
        for index, check in enumerate(found):
            case = ElementTree.SubElement(
                suite,
                "testcase",
                classname=name,
                name=f"{index}: {printable(check.step)}",
                time=f"{check.seconds:.3f}",
            )
            if tag := _TAGS.get(check.outcome):
                lines = list(map(printable, check.detail.split("\n")))
                reason = ElementTree.SubElement(case, tag, message="; ".join(lines))
                reason.text = "\n".join(lines)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _totals(found: Sequence[CheckOutcome]) -> dict[str, str]:
    outcomes: list[str] = [check.outcome for check in found]
    return {
        "tests": str(len(found)),
        **{name: str(outcomes.count(outcome)) for outcome, name in _COUNTS.items()},
        "time": f"{sum(check.seconds for check in found):.3f}",
    }
