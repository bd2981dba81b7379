"""Runs a topology's `checks` on a lab, and reports their outcomes, also as JUnit XML."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self
from xml.etree import ElementTree

from roundtable.api.base_lab import BaseLab
from roundtable.api.expectations import Finding, try_check
from roundtable.api.lab import Lab
from roundtable.common.errors import InputError, RoundtableError
from roundtable.common.text import printable
from roundtable.topology.changes import (
    Check,
    ExpectOfPackets,
    ExpectOfRoutes,
    ExpectUnreachable,
    change_in,
    describe,
)

_FOR_MANUAL_ROUTERS, _BETWEEN_TRIES = 10.0, 0.2
"""After the start and after each change, a user's protocol has this many seconds to converge."""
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
    abandoned, changed_at = False, time.monotonic()
    patience = _FOR_MANUAL_ROUTERS if isinstance(lab, Lab) and lab.topology.manual else 0
    for check in steps:
        step = describe(check)
        if abandoned:
            yield CheckOutcome(step, "skipped", "an earlier step left the lab in an unknown state")
            continue
        outcome = _outcome(lab, check, step, until=changed_at + patience)
        abandoned = outcome.outcome == "error"
        changed_at = time.monotonic() if change_in(check) else changed_at
        yield outcome


def _outcome(lab: BaseLab, check: Check, step: str, until: float) -> CheckOutcome:
    """An expectation of routes or packets that fails is tried again `until` that time."""
    started, may_repeat = time.monotonic(), isinstance(check, ExpectOfRoutes | ExpectOfPackets)
    try:
        if isinstance(check, ExpectUnreachable) and started < until:
            # Before a protocol has converged, nothing is reachable.
            lab.verify(wait=until - started, family=check.family or 4)
        while (
            (finding := try_check(lab, check)).is_wrong and may_repeat and time.monotonic() < until
        ):
            time.sleep(_BETWEEN_TRIES)
    except RoundtableError as error:
        if change_in(check) or not isinstance(error, InputError):
            return CheckOutcome.of_error(step, error, started)
        # The checks may be a teacher's, and name a node that the student has left out.
        finding = Finding(str(error), expected=step)
    seconds = time.monotonic() - started
    if finding.is_wrong:
        detail = f"expected: {finding.expected}\nactual: {finding.actual}"
        return CheckOutcome(step, "failed", detail, seconds, 1)
    return CheckOutcome(
        step, "skipped" if finding.is_skipped else "passed", finding.actual, seconds
    )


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
