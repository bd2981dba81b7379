"""A real lab, as Python sees it from outside.

Each method sends one request to the lab's supervisor. Plans, tables and `subprocess` are imported
only by the methods that need them, so that a quick query from the command line stays quick.
"""

import math
import os
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, Unpack

from roundtable.api.base_lab import BaseLab, require_verified, vetted_family
from roundtable.api.connection import Connection
from roundtable.common.errors import InputError, LabError, Starting
from roundtable.common.text import Progress
from roundtable.launching import registry
from roundtable.messages import small_requests as small
from roundtable.results.routes import MAX_PATHS, Forwarding, Paths, Route

if TYPE_CHECKING:
    import subprocess

    from roundtable.api.events import Play
    from roundtable.api.options import Options, Source
    from roundtable.api.result import Result
    from roundtable.api.view import View
    from roundtable.messages.envelope import Request
    from roundtable.plan.comparing import Difference
    from roundtable.plan.model import Plan
    from roundtable.topology.changes import Change, Event
    from roundtable.topology.model import Demand, Topology

R = TypeVar("R")

_COMMAND_NOT_FOUND = 127
_BETWEEN_VERDICTS = 0.05


@dataclass(frozen=True)
class Status:
    """How a lab is, as `roundtable status --json` gives it."""

    name: str
    state: str
    """`starting`, `verified`, `converging`, `failed`, or `waiting` for manual routers."""
    problems: list[str]
    topology: str
    nodes: int
    links: int
    down_nodes: list[str]
    down_links: list[tuple[str, str]]
    counters: dict[str, int]
    pid: int
    """The lab ends with this process."""
    controller_pid: int | None
    agent_pids: dict[str, int]
    """By router. With `agents="shared"`, many routers have the same."""
    hosts: int = 0
    lans: int = 0
    warnings: list[str] = field(default_factory=list)
    """What the lab could not do as asked, and each program of the topology that has failed."""
    machines: dict[str, int] = field(default_factory=dict)
    """How many nodes each machine has, if there are several. Process ids there are not listed."""
    down_interfaces: list[str | None] = field(default_factory=list)
    """For each of `down_links`: its first node's interface if it has a parallel link, or None."""
    silent_links: list[tuple[str, str]] = field(default_factory=list)
    """The two names of each cable that has carrier and passes nothing."""
    verdict_age: float | None = None
    """The seconds since the latest verdict was reached."""
    waiting: list[str] = field(default_factory=list)
    """The manual routers whose routes are not right yet."""


class Lab(BaseLab):
    """A running lab. Get one from `Lab.up` or `Lab.attach`.

    Leaving a `with` block ends a lab that `Lab.up` started, but not one that was attached to.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection, self._entry = connection, connection.entry

    @classmethod
    def up(
        cls,
        topology: "Source",
        *,
        name: str | None = None,
        cost: str | None = None,
        format: str | None = None,
        pcap: str | os.PathLike[str] | None = None,
        machines: str | Sequence[str] | None = None,
        cluster: str | None = None,
        progress: Progress | None = None,
        **options: Unpack["Options"],
    ) -> "Lab":
        """Starts a lab, and returns once its routes are verified.

        The lab ends with this process, unless it is detached. With a `name`, commands can reach it.
        It is spread over `machines`, which are ssh destinations, or over the workers of the Dask
        scheduler at the address `cluster`, if either is given.
        """
        from roundtable.topology import load

        loaded = load(topology, cost=cost, format=format)
        connection, result = start(loaded, options, name, pcap, machines, cluster, progress)
        if not result.is_usable:
            connection.down()
        require_verified(result)
        return cls(connection)

    @classmethod
    def attach(cls, name: str | None = None, *, progress: Progress | None = None) -> "Lab":
        """Returns a lab that is running. The name may be left out when there is only one."""
        return cls(Connection.attach(name, progress))

    @classmethod
    def running(cls) -> list["Lab"]:
        """Returns this user's labs that have names."""
        return [cls(Connection(registry.Entry(name))) for name in registry.running()]

    @property
    def name(self) -> str:
        return self._entry.name

    @property
    def decisions(self) -> list[str]:
        """What `install_routes` decided and changed, in sentences. Other labs have none."""
        return []

    def refresh(self) -> "Result":
        """Takes in what has been added to the Mininet since `install_routes`, and verifies it.

        Whatever is refused is refused before anything has changed, and the lab then runs on.
        """
        raise InputError(
            "only the lab that install_routes returned can be refreshed, "
            "because only that script can see its Mininet"
        )

    def detach(self) -> None:
        """Lets the lab outlive this process. It needs a name, so that it can be found again."""
        self._connection.detach()

    def down(self) -> None:
        self._connection.down()

    def __exit__(self, *_: object) -> None:
        if self._connection.owns_lab:
            self.down()

    def status(self) -> Status:
        """Says how the lab is, without waiting for a computation that is under way."""
        from roundtable.launching.launcher import agent_pid, processes

        try:
            lab = self._connection.call(small.GetState())
        except LabError as error:
            if not (pid := self._entry.pid()):
                raise
            state = "starting" if isinstance(error, Starting) else "failed"
            problems = [str(error)] if state == "failed" else []
            return Status(self.name, state, problems, "", 0, 0, [], [], {}, pid, None, {})
        pids = processes(self._entry)
        agents = {name: agent_pid(pids, id) for name, id in lab.routers.items()}
        return Status(
            name=self.name,
            state=lab.state,
            problems=lab.problems,
            topology=lab.topology,
            nodes=len(lab.routers),
            links=lab.links,
            down_nodes=lab.down_nodes,
            down_links=lab.down_links,
            down_interfaces=lab.down_interfaces,
            counters=lab.counters,
            pid=self._entry.pid() or 0,
            controller_pid=pids.get("controller"),
            agent_pids={name: pid for name, pid in agents.items() if pid},
            hosts=lab.hosts,
            lans=lab.lans,
            warnings=lab.warnings,
            machines=lab.machines,
            silent_links=lab.silent_links,
            verdict_age=lab.verdict_age and round(lab.verdict_age, 3),
            waiting=lab.waiting,
        )

    def logs(self, *, follow: bool = False) -> Iterator[str]:
        """Yields the lines that the supervisor, the controller and the agents have logged.

        With `follow`, it goes on yielding new lines until the lab has ended.
        """
        if self._connection.has_ended:
            raise LabError("the lab has ended")
        return self._connection.log.lines(follow)

    def view(self, *, port: int = 0) -> "View":
        """Starts serving the lab's live page on loopback. With port 0, any free port is taken."""
        from roundtable.api.view import View

        return View(self, self._connection, port)

    @property
    def _plan(self) -> "Plan":
        from roundtable.messages.large_requests import GetPlan

        return self._connection.call(GetPlan())

    @property
    def result(self) -> "Result":
        from roundtable.messages.large_requests import GetResult

        return self._connection.result_of(GetResult())

    def verify(self, *, wait: str | float | None = None, family: int | None = None) -> "Result":
        from roundtable.api.options import seconds_of
        from roundtable.messages.large_requests import Verify

        request = Verify(vetted_family(family))
        if wait is None:
            return self._connection.result_of(request)
        patience, began = seconds_of(wait), time.monotonic()
        change_age = self._connection.call(small.GetChangeAge())
        while True:
            waited, result = time.monotonic() - began, self._connection.result_of(request)
            if result.verified or waited >= patience:
                result.seconds |= {"wait": waited, "since_change": waited + change_age}
                return result
            time.sleep(_BETWEEN_VERDICTS)

    def make_change(self, change: "Change") -> "Result":
        from roundtable.messages.large_requests import MakeChange

        return require_verified(self._connection.result_of(MakeChange(change)))

    def _apply(self, topology: "Topology") -> "Result":
        from roundtable.messages.large_requests import Apply

        return require_verified(self._connection.result_of(Apply(topology)))

    def _compare(self, topology: "Topology") -> list["Difference"]:
        from roundtable.messages.large_requests import Compare

        return self._connection.call(Compare(topology))

    def _play(
        self, events: tuple["Event", ...] | None, progress: Progress | None, series: bool
    ) -> "Play":
        from roundtable.api.playing import play

        return play(self, events, progress, series)

    def _measure(self, demands: tuple["Demand", ...], seconds: float) -> tuple[float, list[float]]:
        from roundtable.messages.large_requests import MeasureTraffic

        return self.ask(MeasureTraffic(demands, seconds))

    def routes(self, node: str) -> dict[str, Route]:
        return self._connection.call(small.GetRoutes(node))

    def route(self, node: str, destination: str) -> Route | None:
        return self._connection.call(small.GetRoute(node, destination))

    def paths(
        self, source: str, target: str, limit: int = MAX_PATHS, *, family: int | None = None
    ) -> Paths:
        most = math.ceil(min(limit, sys.maxsize))  # Callers also pass math.inf.
        return self._connection.call(small.GetPaths(source, target, most, vetted_family(family)))

    def forwarding(self, source: str, target: str, family: int | None) -> Forwarding:
        return self._connection.call(small.GetForwarding(source, target, family))

    def ask(self, request: "Request[R]") -> R:
        """Sends the supervisor a request. This is for Roundtable's own use."""
        return self._connection.call(request)

    def ping(self, source: str, target: str, *, family: int | None = None) -> bool:
        """Returns whether ping(8) gets an answer in each address family, within three seconds."""
        addresses = self.ask(small.GetAddresses(source, target, vetted_family(family)))
        if not addresses or (source != target and self.route(source, target) is None):
            return False
        for address in addresses:
            done = self.exec(source, ["ping", "-n", "-c1", "-i0.2", "-w3", address])
            if done.returncode == _COMMAND_NOT_FOUND:
                raise LabError("ping is missing; run: sudo apt-get install iputils-ping")
            if done.returncode:
                return False
        return True

    def exec(
        self, node: str, command: Sequence[str], *, input: str = "", timeout: float | None = 60
    ) -> "subprocess.CompletedProcess[str]":
        """Runs a command on a node and captures its output. No shell is involved."""
        import subprocess

        from roundtable.launching.doctor import environment

        done = subprocess.run(
            self._connection.command_on(node, command),
            input=input,
            capture_output=True,
            errors="replace",
            timeout=timeout,
            env=environment(),
        )
        done.args = command
        return done

    def popen(self, node: str, command: Sequence[str], **arguments: Any) -> "subprocess.Popen[Any]":
        """Starts a command on a node. The other arguments are those of `subprocess.Popen`."""
        import subprocess

        from roundtable.launching.doctor import environment

        given = {os.fsdecode(key): value for key, value in (arguments.get("env") or {}).items()}
        chosen = [name for name, value in given.items() if os.getenv(name) != value]
        arguments.setdefault("env", environment())
        line = self._connection.command_on(node, command, "stdin" in arguments, chosen)
        return subprocess.Popen(line, **arguments)


def run(
    topology: "Source",
    *,
    cost: str | None = None,
    format: str | None = None,
    pcap: str | os.PathLike[str] | None = None,
    machines: str | Sequence[str] | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    **options: Unpack["Options"],
) -> "Result":
    """Builds a lab, computes, installs and verifies its routes, and tears it down."""
    from roundtable.topology import load

    loaded = load(topology, cost=cost, format=format)
    connection, result = start(loaded, options, None, pcap, machines, cluster, progress)
    with Lab(connection):
        return result.with_all_tables()


def start(
    topology: "Topology",
    options: "Options",
    name: str | None = None,
    pcap: str | os.PathLike[str] | None = None,
    machines: str | Sequence[str] | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    wants_tables: bool = True,
) -> tuple[Connection, "Result"]:
    """Returns the running lab and its first verdict, whether or not the routes are verified."""
    from roundtable.api.options import agent_mode, lab_settings, read_machines
    from roundtable.launching import doctor
    from roundtable.messages.large_requests import Build
    from roundtable.plan.building import plan_to_run
    from roundtable.plan.configuration import refuse_fragments

    names, settings = read_machines(machines, cluster), lab_settings(options)
    is_here = not names and not cluster
    plan = plan_to_run(topology, agent_mode(options), is_here)
    refuse_fragments(plan, settings.words)
    if is_here:
        doctor.require_machine()
    captures = None if pcap is None else str(Path(pcap).absolute())
    try:
        folder = os.getcwd()
    except FileNotFoundError:  # It has been deleted. The lab's programs then get an empty one.
        folder = ""
    request = Build(plan, settings, captures, folder, doctor.environment(), names, cluster)
    with Connection.starting(name, settings, progress, is_here=is_here) as connection:
        connection.wants_tables = wants_tables
        return connection, connection.result_of(request)
