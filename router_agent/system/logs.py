"""The log format that the agents, the controller and the supervisor share."""

import logging
import os

LEVEL_VARIABLE = "ROUNDTABLE_LOG_LEVEL"
"""The environment variable that gives a lab's processes their log level, by name."""

_FIELDS = {"source": ""}
_FORMATTER = logging.Formatter(
    "{asctime}.{msecs:03.0f} {levelname} {source}: {message}",
    datefmt="%Y-%m-%d %H:%M:%S",
    style="{",
    defaults=_FIELDS,
)


def start_logging(source: str, level: int) -> None:
    """Sends this process's log records to stderr, from `level` upwards.

    Each line reads `2026-12-23 18:21:25.123 WARNING source: message`.
    """
    speak_as(source)
    handler = logging.StreamHandler()
    handler.setFormatter(_FORMATTER)
    logging.basicConfig(level=level, handlers=[handler], force=True)


def speak_as(source: str) -> None:
    """Gives the records that follow another source, as a forked or a shared process has to."""
    _FIELDS["source"] = source


def level_from_environment() -> int:
    """The level that `LEVEL_VARIABLE` names, or INFO if it is unset or names no level."""
    name = os.environ.get(LEVEL_VARIABLE, "").upper()
    return logging.getLevelNamesMapping().get(name, logging.INFO)
