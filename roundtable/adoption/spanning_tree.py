"""Waits for switches that run a spanning tree, since their ports pass nothing at first."""

import json
import time
from collections.abc import Iterator
from contextlib import closing, nullcontext
from typing import Any, NamedTuple

from mininet.node import OVSSwitch

from roundtable.adoption.model import FoundNode, Role
from roundtable.adoption.survey import Survey
from roundtable.common.errors import LabError
from roundtable.machine.namespace import Namespace, run

_LONGEST_MAX_AGE = 40
"""Within this many seconds, a switch forgets a root that it no longer hears of (IEEE 802.1D)."""
_LONGEST_WAIT = 120
"""With the slowest timers that the standard allows, a port forwards after 100 seconds."""
_POLLING_SECONDS = 0.2


class _Port(NamedTuple):
    """A live port that takes part in a spanning tree."""

    is_opening: bool
    """Whether it is on its way to forwarding. One that stays blocked to break a loop is not."""
    root: str
    """The MAC address of the switch that it takes for the root, in twelve digits."""


class SpanningTrees:
    """The spanning trees of a Mininet's Open vSwitches and Linux bridges, a router's included."""

    def __init__(self, survey: Survey) -> None:
        self._links = survey.links
        self._bridging = [
            node
            for node in survey.nodes
            if node.role is Role.SWITCH or any(each.master for each in node.interfaces.values())
        ]
        self.nodes = list(dict.fromkeys(node for node, _ in self._ports()))
        """The nodes that run one."""

    def settle(self) -> None:
        """Returns once each port either forwards, or is blocked for good."""
        start = time.monotonic()
        while self.nodes:
            ports, waited = self._ports(), time.monotonic() - start
            opening = next((key for key, port in ports.items() if port.is_opening), None)
            if not opening and (waited > _LONGEST_MAX_AGE or self._agree_on_roots(ports)):
                return
            if opening and waited > _LONGEST_WAIT:
                raise LabError(
                    f"the spanning tree of {opening[0]} has not settled in {_LONGEST_WAIT} s: its "
                    f"port {opening[1]} does not forward yet; look for a link that keeps flapping"
                )
            time.sleep(_POLLING_SECONDS)

    def _agree_on_roots(self, ports: dict[tuple[FoundNode, str], _Port]) -> bool:
        """After a failure elsewhere, only this shows that a blocked port is going to open."""
        roots = {(node.mininet, name): port.root for (node, name), port in ports.items()}
        pairs = (
            {roots.get((x.node, x.name)) for x in (y.intf1, y.intf2) if x} for y in self._links
        )
        return all(len(pair - {None}) < 2 for pair in pairs)

    def _ports(self) -> dict[tuple[FoundNode, str], _Port]:
        running = [node for node in self._bridging if node.mininet.shell]
        shared = dict(_linux_ports(None)) if running else {}
        if switches := [x.mininet for x in running if isinstance(x.mininet, OVSSwitch)]:
            shared.update(_open_vswitch_ports(switches))
        ports = {}
        for node in running:
            found = shared | dict(_linux_ports(node.mininet.pid)) if node.namespace else shared
            ports.update({(node, x): found[x] for x in node.mininet.intfNames() if x in found})
        return ports


def _linux_ports(pid: int | None) -> Iterator[tuple[str, _Port]]:
    """Reads the bridges in the network namespace of a process, or in this one."""
    with (
        closing(Namespace.of(pid)) if pid else nullcontext() as namespace,
        namespace.entered() if namespace else nullcontext(),
    ):
        entries = json.loads(run("ip", "-json", "-details", "link"))
    bridges = {
        entry["ifname"]
        for entry in entries
        if "UP" in entry["flags"]
        and entry.get("linkinfo", {}).get("info_data", {}).get("stp_state")
    }
    for entry in entries:
        if entry.get("master") in bridges and "LOWER_UP" in entry["flags"]:
            port = entry["linkinfo"]["info_slave_data"]
            is_opening = port["state"] not in ("forwarding", "blocking")
            yield entry["ifname"], _Port(is_opening, _mac_in(port["root_id"]))


def _open_vswitch_ports(switches: list[Any]) -> Iterator[tuple[str, _Port]]:
    query = ["ovs-vsctl", "--timeout=10", "--format=json"]
    query += ["--", "--columns=name,status,rstp_status,stp_enable,rstp_enable", "list", "Bridge"]
    query += ["--", "--columns=name,status,rstp_status", "list", "Port"]
    try:
        bridge_rows, port_rows = (json.loads(x)["data"] for x in run(*query).splitlines())
    except (LabError, OSError):
        return  # These switches have a database of their own, and the verdict has the last word.
    bridges = {name: dict(a[1] + b[1]) for name, a, b, *enabled in bridge_rows if any(enabled)}
    ports = {name: dict(a[1] + b[1]) for name, a, b in port_rows}
    for switch in (switch for switch in switches if switch.name in bridges):
        bridge = bridges[switch.name]
        root = bridge.get("stp_designated_root") or bridge.get("rstp_root_id", "")
        for name in ports.keys() & switch.intfNames():
            port = ports[name]
            state = (port.get("stp_state") or port.get("rstp_port_state", "disabled")).lower()
            role = (port.get("stp_role") or port.get("rstp_port_role", "disabled")).lower()
            if not root:  # A new switch has yet to write any status.
                yield name, _Port(True, "")
            elif "disabled" not in (state, role):
                is_opening = role in ("root", "designated") and state != "forwarding"
                yield name, _Port(is_opening, _mac_in(root))


def _mac_in(bridge_id: str) -> str:
    """Linux writes `8000.2:0:0:0:0:a` where Open vSwitch writes `8000.02000000000a`."""
    return "".join(part.zfill(2) for part in bridge_id.rpartition(".")[2].split(":"))
