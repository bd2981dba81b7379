"""The control network: a private Open vSwitch, in user space, with a port for each host."""

import os
from collections.abc import Callable, Collection, Mapping
from contextlib import closing
from pathlib import Path

from roundtable.machine.namespace import Namespace, run, sysctl
from roundtable.machine.processes import Child
from roundtable.plan.model import CONTROL_INTERFACE

_PORTS_PER_BRIDGE = 800
"""All agents report at once, and a bridge drops whatever exceeds 1,024 frames in one pass."""
_QUIET = "-vconsole:err", "-vsyslog:off"
_NO_STATISTICS = f"other_config:stats-update-interval={2**31 - 1}"
"""This stops the switch from reading every port's counters each five seconds. It would take a
kernel lock that installing routes needs too."""


class Switch:
    """An Open vSwitch with a database of its own. Agent i is on port i + 1 of a bridge."""

    def __init__(
        self,
        folder: Path,
        agents: Collection[int],
        machine: int,
        controller: Callable[[], str | None],
    ) -> None:
        """Starts the switch. Call `add_control_links` first, so that its ports exist.

        `controller` returns the target to connect to, if it is listening already. Connecting later
        makes the switch go through all of its ports again.
        """
        count = max(1, -(-len(agents) // _PORTS_PER_BRIDGE))
        self._bridges = [f"roundtable{number or ''}" for number in range(count)]
        self._database = f"unix:{folder}/db.sock"
        places = {f"OVS_{kind}DIR": str(folder) for kind in ("RUN", "DB", "LOG", "SYSCONF")}
        environment = {**os.environ, **places}
        run("ovsdb-tool", "create", f"{folder}/conf.db")
        server = Child(
            "ovsdb-server",
            *("ovsdb-server", f"{folder}/conf.db", f"--remote=p{self._database}", *_QUIET),
            environment=environment,
        )
        server.await_start((folder / "db.sock").exists)

        # The datapath is netdev so as to need no kernel module. Its ports are made in one go:
        # an `add-port` for each would search all earlier ones.
        commands = ["init", "--", "set", "open_vswitch", ".", _NO_STATISTICS]
        for number, name in enumerate(self._bridges):
            creating, listed = _create_ports(list(agents)[number::count])
            commands += (
                *creating,
                *f"-- --id=@{name} create bridge name={name} datapath_type=netdev".split(),
                *("fail_mode=secure", "protocols=OpenFlow13", f"ports=[{listed}]"),
                f"other_config:datapath-id={number << 32 | machine + 1:016x}",
                *("other_config:disable-in-band=true", "other_config:controller-queue-size=512"),
                *("--", "add", "open_vswitch", ".", "bridges", f"@{name}"),
            )
        self._vsctl(*commands)
        self._is_connected = False
        if target := controller():
            self.connect(target)
        self._daemon = Child(
            "ovs-vswitchd",
            *("ovs-vswitchd", self._database, "--disable-system", *_QUIET),
            environment=environment,
        )
        self._daemon.await_start((folder / f"{self._bridges[-1]}.mgmt").exists)
        # Each time it wakes it visits every port, so reports should gather while agents are busy.
        self._daemon.lower_priority()

    def connect(self, target: str) -> None:
        """Connects to the controller, which should listen by now: a failed try costs a second."""
        if self._is_connected:
            return
        self._is_connected = True
        commands: list[str] = []
        for name in self._bridges:
            commands += (
                *("--", f"--id=@{name}", "create", "controller", f'target="{target}"'),
                *("max_backoff=1000", "inactivity_probe=0"),
                *("--", "set", "bridge", name, f"controller=@{name}"),
            )
        self._vsctl(*commands)

    def add_ports(self, agents: Collection[int]) -> None:
        """Returns once the ports pass frames. Call `add_control_links` first."""
        creating, listed = _create_ports(agents)
        self._vsctl(*creating, "--", "add", "bridge", self._bridges[0], "ports", listed, wait=True)

    def remove_ports(self, agents: Collection[int]) -> None:
        """Call this while the control links exist, or the switch logs an error for each."""
        removing = (word for id in agents for word in ("--", "--if-exists", "del-port", f"c{id}"))
        self._vsctl(*removing, wait=True)

    def stop(self) -> None:
        self._daemon.kill()

    def _vsctl(self, *commands: str, wait: bool = False) -> None:
        run(
            "ovs-vsctl",
            f"--db={self._database}",
            *(() if wait else ["--no-wait"]),
            "--retry",
            "-t30",
            *_QUIET,
            *commands,
        )


def _create_ports(agents: Collection[int]) -> tuple[list[str], str]:
    """Returns the commands that make these agents' ports, and the list that refers to them."""
    commands = []
    for id in agents:
        commands += f"-- --id=@i{id} create interface name=c{id} ofport_request={id + 1}".split()
        commands += f"-- --id=@p{id} create port name=c{id} interfaces=@i{id}".split()
    return commands, ",".join(f"@p{id}" for id in agents)


def add_control_links(routers: Mapping[int, Namespace]) -> None:
    """Gives each agent a link to the switch. It has no address, so no traffic can use it."""
    sysctl({"ipv6/conf/default/disable_ipv6": 1})
    pairs = (
        f"link add c{id} up type veth peer name {CONTROL_INTERFACE} netns {host.path}"
        for id, host in routers.items()
    )
    run("ip", "-batch", "-", lines=pairs)
    for host in routers.values():
        with host.entered():
            sysctl({f"ipv6/conf/{CONTROL_INTERFACE}/disable_ipv6": 1})
        host.set_link(CONTROL_INTERFACE, up=True)


def remove_control_links(agents: Collection[int]) -> None:
    """They would go with their routers' namespaces, but perhaps not before an id is used again."""
    with closing(Namespace.of_this_process()) as ours:
        for id in agents:
            ours.delete_link(f"c{id}")
