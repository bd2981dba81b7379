"""Finds out whether this machine has what a lab needs, and how to get whatever it lacks."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from typing import NamedTuple

from roundtable.common.errors import LabError

PROGRAMS = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "mount": "mount",
    "ip": "iproute2",
    "tc": "iproute2",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ovs-vswitchd": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovsdb-tool": "openvswitch-switch",
}
EXTRAS = {
    "nft": ("nftables", "several machines, loss without netem, and priority under install_routes"),
    "ping": ("iputils-ping", "ping checks"),
    "traceroute": ("traceroute", "the tutorial"),
    "iperf": ("iperf", "iperf at the prompt"),
    "iperf3": ("iperf3", "the dumbbell topology"),
}


class Finding(NamedTuple):
    """One thing that a lab needs, and whether this machine has it."""

    subject: str
    lack: str = ""
    """What is wrong. It is empty when all is well."""
    mend: str = ""
    """The command that would put it right."""
    required: bool = True


def search_path() -> str:
    """Returns PATH with the sbin folders, which Debian leaves out for an ordinary user."""
    path = os.environ.get("PATH", os.defpath).split(os.pathsep)
    return os.pathsep.join(dict.fromkeys([*path, "/usr/sbin", "/sbin"]))


def environment() -> dict[str, str]:
    return {**os.environ, "PATH": search_path()}


def unshare() -> list[str]:
    """Returns the start of a command line that gives a program namespaces of its own."""
    # There are two user namespaces, one inside the other. `enter` runs commands in the outer one.
    user = [] if os.geteuid() == 0 else ["--map-current-user", "unshare", "--map-root-user"]
    kinds = "--net", "--mount", "--uts", "--pid"
    return ["unshare", *user, *kinds, "--fork", "--kill-child", "--mount-proc"]


def _try_inside(*command: str) -> str:
    """Runs a command in new namespaces. Returns its last line of error, or "" if it succeeded."""
    done = subprocess.run([*unshare(), *command], capture_output=True, text=True, env=environment())
    return (done.stderr.strip() or "failed").splitlines()[-1] if done.returncode else ""


def _has(program: str) -> bool:
    return shutil.which(program, path=search_path()) is not None


def _multipath() -> Finding:
    """Tries a route with two next hops, such as a router gets wherever two paths tie."""
    route = "ip route add 192.0.2.0/24 nexthop dev lo nexthop dev lo"
    if not (error := _try_inside("sh", "-c", f"ip link set lo up && {route}")):
        return Finding("IPv4 multipath")
    lack = f"the kernel refuses a route with several next hops, which equal costs need ({error})"
    if "microsoft" in platform.release().lower():
        return Finding("IPv4 multipath", lack, "wsl --update (in Windows), then wsl --shutdown")
    return Finding("IPv4 multipath", lack, "boot a kernel built with CONFIG_IP_ROUTE_MULTIPATH")


def necessities() -> Iterator[Finding]:
    if sys.platform != "linux":
        yield Finding("Linux", "a lab needs Linux", "vagrant up (or use `roundtable simulate`)")
        return
    missing = [program for program in PROGRAMS if not _has(program)]
    packages = " ".join(dict.fromkeys(PROGRAMS[program] for program in missing))
    if missing:
        yield Finding(
            "programs", f"missing: {', '.join(missing)}", f"sudo apt-get install {packages}"
        )
        return
    yield Finding("programs")

    is_root = os.geteuid() == 0
    as_root = f"sudo {os.path.dirname(sys.executable)}/roundtable ..."
    if error := _try_inside("mnexec", "-n", "true"):
        mend = "start the container with --privileged" if is_root else as_root
        yield Finding("namespaces", f"no privilege to make namespaces ({error})", mend)
    else:
        yield Finding("namespaces")
        yield _multipath()

    try:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
        yield Finding("/dev/net/tun")
    except OSError as error:
        mend = "sudo modprobe tun" if is_root else f"sudo chmod 666 /dev/net/tun (or {as_root})"
        yield Finding(
            "/dev/net/tun", f"Open vSwitch cannot open /dev/net/tun: {error.strerror}", mend
        )

    if os.path.exists("/proc/sys/net/ipv6"):
        yield Finding("IPv6")
    else:
        yield Finding("IPv6", "the kernel has no IPv6", "boot without ipv6.disable=1")


def examine() -> list[Finding]:
    findings = list(necessities())
    if not any(finding.lack for finding in findings):
        no_netem = _try_inside("tc", "qdisc", "add", "dev", "lo", "root", "netem")
        lack = "no netem, so links have no delay", "sudo modprobe sch_netem"
        findings.append(Finding("netem", *lack, required=False) if no_netem else Finding("netem"))
    for program, (package, use) in EXTRAS.items():
        lack = f"missing, and needed for {use}", f"sudo apt-get install {package}"
        findings.append(Finding(program) if _has(program) else Finding(program, *lack, False))
    return findings


def obstacle() -> str:
    """Returns why no lab can start here, with a line for each reason, or "" if one can."""
    return "\n".join(f"{f.lack}; run: {f.mend}" for f in necessities() if f.lack)


def require_machine() -> None:
    if reason := obstacle():
        raise LabError(reason)
