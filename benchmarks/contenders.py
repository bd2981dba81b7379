"""How each contender is started on the same hosts. Preparing is not timed; starting is."""

import os
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from observer import NoFigure

from roundtable.machine.agents import Agents
from roundtable.machine.controller_process import ControllerProcess, openflow_target
from roundtable.machine.namespace import Namespace, Namespaces, run, sysctl
from roundtable.messages.controller import AwaitEpoch, GetEpoch, Judge, Resume
from roundtable.plan.configuration import agent_config
from roundtable.plan.model import AgentMode, Plan
from roundtable.topology import loopbacks
from router_agent.wire.settings import Settings


class Contender:
    """A routing system that can be started on a plan's hosts."""

    with_ipv6 = False
    quiet = 1.2
    """It has finished after so many seconds without a change. The peers have one-second timers."""
    rest = 3.0
    """The seconds from its last change to the next event, in which its throttles relax."""

    def __init__(
        self, plan: Plan, hosts: Sequence[Namespace], folder: Path, dead: int | None
    ) -> None:
        self.plan, self.hosts, self.folder = plan, hosts, folder
        self.dead_interval = dead

    def prepare(self) -> None:
        raise NotImplementedError

    def start(self) -> None:
        raise NotImplementedError

    def await_end(self, plan: Plan) -> None:
        """Waits until it says that it has dealt with a change to this plan, if it ever says so."""


class Roundtable(Contender):
    """Our own control plane, with any settings that differ from the defaults."""

    with_ipv6 = True
    quiet = 0.05
    rest = 0.5

    def __init__(self, *arguments: object, agents: str = "separate", **settings: str) -> None:
        super().__init__(*arguments)
        self.plan = replace(self.plan, agent_mode=AgentMode(agents))
        self._settings = Settings(**settings)
        if self.dead_interval:
            self._settings = replace(self._settings, dead_interval=self.dead_interval)
        self._epoch = 0

    def prepare(self) -> None:
        """There is nothing to prepare: writing the configurations is part of the start."""

    def start(self) -> None:
        plan, settings = self.plan, self._settings
        controller = ControllerProcess(self.folder, plan, settings.words, "127.0.0.1")
        by_name = Namespaces(zip(plan.topology.names, self.hosts, strict=True))
        agents = Agents(self.folder, plan, settings, by_name, controller.target_if_listening)
        controller.await_start()
        agents.switch.connect(openflow_target("127.0.0.1"))
        self._ask = controller.ask
        self._verify(self.plan)

    def await_end(self, plan: Plan) -> None:
        self._ask(AwaitEpoch(self._epoch))  # The agents must notice by themselves.
        self._verify(plan)

    def _verify(self, plan: Plan) -> None:
        while True:
            unchanged = Resume(0, plan.n, plan.agent_ids, None)
            self._epoch, _, result, *_ = self._ask(Judge(unchanged, plan, self._settings))
            if result.verified:
                return
            # A router's links fail one by one, so an epoch may have seen only some of them go.
            time.sleep(self.rest)
            if self._ask(GetEpoch()) == self._epoch:
                raise NoFigure(f"not verified: {result.problems[0]}")


class Peer(Contender):
    """A link-state daemon on point-to-point links, installing only routes to loopback addresses."""

    @property
    def dead(self) -> int:
        """It is long unless a link is to fall silent, since a busy machine misses hellos."""
        return self.dead_interval or 40

    def prepare(self) -> None:
        for node, host in enumerate(self.hosts):
            (self.folder / str(node)).mkdir()
            (self.folder / str(node)).chmod(0o777)
            self.configure(node, self.folder / str(node))
            # As our agents do: the table of learnt neighbours overflows in a large lab.
            with host.entered():
                run("ip", "-batch", "-", lines=self._neighbours(node))

    def _neighbours(self, node: int) -> list[str]:
        links = agent_config(self.plan, node, Settings()).links
        return [f"neighbour replace {x.ipv4} lladdr {x.mac} dev {x.interface}" for x in links]

    def configure(self, node: int, home: Path) -> None:
        raise NotImplementedError

    def costs(self, node: int) -> list[tuple[str, int]]:
        return [(end.interface.name, int(end.cost)) for end in self.plan.ends[node]]

    def spawn(self, node: int, *command: object) -> None:
        with self.hosts[node].entered():
            quiet = subprocess.DEVNULL
            subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet)


class Bird(Peer):
    """BIRD 2's OSPFv2, with one daemon on each router."""

    rest = 6.0  # It will not reissue an advertisement within five seconds.

    def configure(self, node: int, home: Path) -> None:
        # Its tick is a second at least, and its five seconds between advertisements are fixed.
        timers = f"hello 1; dead {self.dead}; retransmit 2;"
        interfaces = "".join(
            f'interface "{name}" {{ type ptp; cost {cost}; {timers} }};\n'
            for name, cost in self.costs(node)
        )
        (home / "bird.conf").write_text(f"""
router id {loopbacks.USUAL[4][node + 1]};
protocol device {{}}
protocol kernel {{ merge paths on limit 64; ipv4 {{ export where net.len = 32; }}; }}
protocol ospf v2 {{
    ecmp yes limit 64;
    ipv4 {{ import where net.len = 32; }};
    area 0 {{ interface "lo" {{ stub; }};\n{interfaces} }};
}}
""")

    def start(self) -> None:
        for node in range(self.plan.n):
            home = self.folder / str(node)
            self.spawn(node, "bird", "-f", "-c", home / "bird.conf", "-s", home / "bird.ctl")


class Frr(Peer):
    """FRRouting, with zebra and one protocol's daemon on each router."""

    protocol: str

    def configuration(self, node: int) -> list[str]:
        raise NotImplementedError

    def spf_delays(self) -> tuple[int, int, int]:
        """Returns the first, the next and the longest delay of SPF, in milliseconds."""
        return (0, 50, 1000) if self.plan.n <= 50 else (50, 200, 2000)

    def configure(self, node: int, home: Path) -> None:
        (home / f"{self.protocol}d.conf").write_text("\n".join([*self.configuration(node), ""]))
        (home / "zebra.conf").write_text(
            "ip prefix-list hosts permit 10.0.0.0/8 ge 32\n"
            "route-map hosts permit 10\n match ip address prefix-list hosts\n"
            f"ip protocol {self.protocol} route-map hosts\n"
        )

    def prepare(self) -> None:
        run("mount", "-t", "tmpfs", "none", "/var/tmp")  # FRR keeps crash logs there.
        for host in self.hosts:
            with host.entered():  # ospfd joins a group on every interface; the default allows 20.
                sysctl({"ipv4/igmp_max_memberships": 1000})
        super().prepare()

    def start(self) -> None:
        for daemon in "zebra", f"{self.protocol}d":
            for node in range(self.plan.n):
                home = self.folder / str(node)
                # A daemon that finds no zebra waits a second before it tries again.
                while daemon != "zebra" and not os.path.exists(home / "zserv"):
                    time.sleep(0.002)
                self.spawn(
                    node,
                    *(f"/usr/lib/frr/{daemon}", "-f", home / f"{daemon}.conf", "-P", "0"),
                    *("-i", home / f"{daemon}.pid", "-z", home / "zserv", "--vty_socket", home),
                )


class FrrOspf(Frr):
    """FRR's OSPFv2, without any throttle on advertisements."""

    protocol = "ospf"

    @property
    def hellos(self) -> tuple[str, ...]:
        return "hello-interval 1", f"dead-interval {self.dead}"

    def configuration(self, node: int) -> list[str]:
        lines = ["interface lo", " ip ospf area 0", " ip ospf passive"]
        for name, cost in self.costs(node):
            settings = ["area 0", "network point-to-point", f"cost {cost}", *self.hellos]
            settings.append("retransmit-interval 1")
            lines += [f"interface {name}", *(f" ip ospf {setting}" for setting in settings)]
        return [
            *lines,
            "router ospf",
            f" ospf router-id {loopbacks.USUAL[4][node + 1]}",
            " timers throttle spf {} {} {}".format(*self.spf_delays()),
            " timers throttle lsa all 0",
            " timers lsa min-arrival 0",
        ]


class FrrFastHello(FrrOspf):
    """FRR's OSPFv2 with ten hellos a second."""

    hellos = ("dead-interval minimal hello-multiplier 10",)


class FrrIsis(Frr):
    """FRR's IS-IS, at level 2 only, with loop-free alternates for the loopback addresses."""

    protocol = "isis"

    def configuration(self, node: int) -> list[str]:
        first, following, longest = self.spf_delays()
        lines = [
            "router isis lab",
            " lsp-gen-interval 1",  # It comes first, or the first LSP waits out the default 30 s.
            f" spf-delay-ietf init-delay {first} short-delay {following} long-delay {longest}"
            f" holddown {longest} time-to-learn {longest // 2}",
            " is-type level-2-only",
            " metric-style wide",
            f" net 49.0001.0000.0000.{node + 1:04x}.00",
            " fast-reroute priority-limit medium",  # That is the priority of loopback addresses.
            # One alternate a route: zebra 8.4 aborts when a well-connected router offers it all.
            " fast-reroute load-sharing disable",
            *("interface lo", " ip router isis lab", " isis passive"),
        ]
        for name, cost in self.costs(node):
            settings = ["network point-to-point", f"metric {cost}", "fast-reroute lfa"]
            settings += ["hello-interval 1", f"hello-multiplier {self.dead}", "psnp-interval 1"]
            lines += [f"interface {name}", " ip router isis lab", " no isis hello padding"]
            lines += [f" isis {setting}" for setting in settings]
        return lines


CONTENDERS: dict[str, Callable[..., Contender]] = {
    "Roundtable": Roundtable,
    "Roundtable shared": partial(Roundtable, agents="shared"),
    "BIRD tuned": Bird,
    "FRR tuned": FrrOspf,
    "FRR fast hello": FrrFastHello,
    "FRR IS-IS": FrrIsis,
    "Roundtable rounds": partial(Roundtable, repair="rounds"),
    "Bellman-Ford": partial(Roundtable, algorithm="bellman-ford"),
}
