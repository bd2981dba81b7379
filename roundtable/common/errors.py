"""Roundtable's errors, sorted by who has to act. Each kind has its own exit status."""

from typing import Any


class RoundtableError(Exception):
    """The base of every error that Roundtable raises on purpose."""

    exit_status = 3


class VerificationError(RoundtableError):
    """The routes, or the protocol that computes them, are wrong."""

    exit_status = 1
    result: Any = None
    """If an algorithm has failed: the `Result` of the run, as far as it got."""


class InputError(RoundtableError):
    """A topology, name or option cannot be used. The message has one line for each mistake."""

    exit_status = 2


class NegativeCycleError(InputError):
    """The costs around a cycle add up to less than zero, so shortest paths do not exist."""


class LabError(RoundtableError):
    """The machine lacks something, or a part of the lab failed."""

    exit_status = 3


class Starting(LabError):
    """The lab cannot answer yet, because it has not reached its first verdict."""
