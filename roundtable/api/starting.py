"""Starts a lab from a topology, and leaves it to the caller to act on the first verdict."""

import os
from pathlib import Path

from roundtable.api.connection import Connection
from roundtable.api.options import Options, lab_settings
from roundtable.api.result import Result
from roundtable.api.whereabouts import HERE, Whereabouts
from roundtable.common.progress import Progress
from roundtable.launching import doctor
from roundtable.messages.large_requests import Build
from roundtable.plan.building import plan_to_run
from roundtable.plan.configuration import refuse_fragments
from roundtable.topology.model import Topology


def start(
    topology: Topology,
    options: Options,
    *,
    name: str | None = None,
    pcap: str | os.PathLike[str] | None = None,
    where: Whereabouts = HERE,
    progress: Progress | None = None,
) -> tuple[Connection, Result]:
    """Returns the running lab and its first verdict, whether or not the routes are verified."""
    settings = lab_settings(options)
    plan = plan_to_run(topology, in_a_lab=True, is_here=where.is_here)
    refuse_fragments(plan, settings.words)
    if where.is_here:
        doctor.require_machine()
    captures = None if pcap is None else str(Path(pcap).absolute())
    request = Build(plan, settings, captures, _working_folder(), doctor.environment(), *where)
    with Connection.starting(name, settings, progress, is_here=where.is_here) as connection:
        return connection, connection.result_of(request)


def _working_folder() -> str:
    """Returns "" if it has been deleted. The lab's programs then get an empty one."""
    try:
        return os.getcwd()
    except FileNotFoundError:
        return ""
