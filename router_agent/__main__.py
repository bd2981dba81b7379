"""`roundtable-agent CONFIG`: runs one agent in the caller's network namespace."""

import argparse
import logging
import sys

from router_agent.system.live_agent import run_agent
from router_agent.system.logs import start_logging

_LOG_LEVELS = logging.WARNING, logging.INFO, logging.DEBUG
"""The log level for each count of `-v`."""


def main() -> None:
    # This uses argparse rather than click, so that an agent needs only the standard library.
    parser = argparse.ArgumentParser(
        prog="roundtable-agent",
        description="Compute this host's routes with its neighbours, and install them.",
    )
    parser.add_argument("config", help="a JSON file with the host's id, n and links")
    parser.add_argument(
        "-v",
        "--verbose",
        action="count",
        default=0,
        help="also log links that go down or up; give it twice to log each epoch",
    )
    arguments = parser.parse_args()
    start_logging("agent", _LOG_LEVELS[min(arguments.verbose, len(_LOG_LEVELS) - 1)])
    try:
        run_agent("agent", arguments.config)
    except ValueError as error:
        parser.exit(2, f"error: {error}\n")
    except PermissionError:
        parser.exit(3, "error: an agent needs CAP_NET_ADMIN and CAP_NET_RAW; run it with sudo\n")
    except OSError as error:
        parser.exit(3, f"error: {error}\n")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
