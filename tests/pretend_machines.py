"""Network namespaces that stand in for machines, each with a real sshd.

They hang on one bridge in an outer namespace, which has no route out and stands for the user's own
computer. Each has its own /run and /tmp, its own processes, and a monotonic clock of its own.
"""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

from labs import emptying, eventually

from roundtable.launching.doctor import search_path
from roundtable.machine.namespace import Namespace, run

SSHD = shutil.which("sshd", path=search_path())
BOOT = f"""
cd "$1"
{emptying("/run", "/tmp")}
chmod 755 /run
cp -p host user.pub /run
cd /
mkdir /run/sshd
sshd=$2 forwarding=$3
echo; read -r go || :
exec "$sshd" -D -e -f /dev/null -h /run/host -oAuthorizedKeysFile=/run/user.pub -oStrictModes=no \\
    -oPermitRootLogin=prohibit-password -oLogLevel=ERROR -oPidFile=none -oMaxStartups=100 \\
    -oAllowTcpForwarding="$forwarding"
"""
FOR_LOGGING_IN_BY_HAND = """
StrictHostKeyChecking no
RemoteCommand tmux new -A
RequestTTY force
StdinNull yes
LocalForward 8080 127.0.0.1:80
RemoteForward 8080 127.0.0.1:80
ExitOnForwardFailure yes
"""
"""Settings of ssh that a lab must override. Even a user who accepts any host key has it checked."""


def obstacle():
    if os.geteuid():
        return "only root can run an sshd that accepts logins"
    return "" if SSHD else "sshd is not installed"


class Machine:
    """One of the machines. Its sshd is its first process. That of machine c forwards no ports."""

    def __init__(self, name, number, keys, outer, mtu):
        self.name, self.address, self._outer = name, f"192.0.2.{number + 1}", outer
        self.address6 = f"2001:db8::{number + 1}"
        self.keys = keys
        has_clock = os.path.exists("/proc/self/ns/time")
        own = "--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"
        clock = ("--time", f"--monotonic={100_000 * number}") if has_clock else ()
        forwarding = "no" if name == "c" else "yes"
        boot = "sh", "-c", BOOT, "sh", keys, SSHD, forwarding
        command = "setpriv", "--pdeathsig=KILL", "unshare", *own, *clock, *boot
        self._process = subprocess.Popen(
            command, stdin=-1, stdout=-1, cwd="/", env={"PATH": search_path()}
        )
        self._process.stdout.readline()
        pid = self._process.pid
        self.network = Namespace.of(pid)
        self._pid_namespace = os.readlink(f"/proc/{pid}/ns/pid_for_children")
        (self.pid,) = self._pids()
        pair = f"{name} mtu {mtu} up master net type veth peer eth0 mtu {mtu} netns {pid}"
        with outer.entered():
            run("ip", "link", "add", "name", *pair.split())
        with self.network.entered():
            lines = f"address add {self.address}/24 dev eth0", "link set eth0 up", "link set lo up"
            ipv6 = f"address add {self.address6}/64 dev eth0 nodad"
            run("ip", "-batch", "-", lines=[*lines, ipv6])
        self._process.stdin.close()
        eventually(lambda: self.run("ss", "-Hlt", "sport = 22"))

    def command(self, *words):
        """Returns the command line that runs a program on this machine."""
        return ["nsenter", f"--target={self.pid}", "--net", "--mount", "--pid", *map(str, words)]

    def run(self, *words):
        return run(*self.command(*words))

    def processes(self):
        """The command lines of all that runs here but sshd, by process id."""
        found = {}
        for pid in self._pids(in_labs_too=True):
            with suppress(OSError):
                words = Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ").strip()
                if words and not words.startswith("sshd"):
                    found[pid] = words
        return found

    def leftovers(self):
        """The processes, tunnels' socket, firewall rules and files of any lab or sweep here."""
        tunnels = self.run("ss", "-Hlun", "sport = 18112").splitlines()
        tables = [x for x in self.run("nft", "list tables").splitlines() if "roundtable" in x]
        ours = "-xdev", "-ignore_readdir_race", "-path", "*roundtable*", "!", "-type", "d"
        files = self.run("find", "/run", "/tmp", *ours).splitlines()
        return [*self.processes().values(), *tunnels, *tables, *files]

    @contextmanager
    def firewall(self, rules):
        """Meanwhile these nftables rules apply to what comes in from other machines."""
        chain = f"type filter hook input priority 0; iif lo accept; {rules};"
        self.run("nft", f"table inet test {{ chain c {{ {chain} }}; }}")
        try:
            yield
        finally:
            self.run("nft", "delete table inet test")

    @contextmanager
    def ssh_settings(self, text):
        """Meanwhile these lines come first in the configuration of ssh to this machine."""
        (file := self.keys / f"{self.name}.conf").write_text(
            f"Host {self.name} {self.name}6\n{text}"
        )
        try:
            yield
        finally:
            file.unlink()

    def cut_off(self):
        self._outer.set_link(self.name, up=False)

    def reconnect(self):
        self._outer.set_link(self.name, up=True)

    def close(self):
        if self._process.poll() is None:
            os.kill(self.pid, signal.SIGTERM)
            self._process.wait()
            self._process.stdout.close()
            self._outer.delete_link(self.name)
            self.network.close()

    def _pids(self, in_labs_too=False):
        def is_ours(pid):
            with suppress(OSError):
                if os.readlink(f"/proc/{pid}/ns/pid") == self._pid_namespace:
                    return True
                parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1]
                return in_labs_too and is_ours(parent)
            return False

        return [int(pid) for pid in filter(str.isdigit, os.listdir("/proc")) if is_ours(pid)]


@contextmanager
def machines(names, mtu=1500):
    """Yields the machines by name. Meanwhile this thread is on their network, and ssh knows them.

    The name `stranger` leads to the first machine too, but its host key is not known. A name with
    a 6 added leads to its machine over IPv6.
    """
    with ExitStack() as stack:
        keys = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for owner in "host", "user":
            run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", str(keys / owner))
        outer = stack.enter_context(closing(Namespace.new()))
        stack.enter_context(outer.entered())
        bridge = f"link add net mtu {mtu} up type bridge", "address add 192.0.2.254/24 dev net"
        ipv6 = "address add 2001:db8::fe/64 dev net nodad"
        run("ip", "-batch", "-", lines=[*bridge, ipv6, "link set lo up"])
        made = {
            name: stack.enter_context(closing(Machine(name, number, keys, outer, mtu)))
            for number, name in enumerate(names)
        }
        hosts = [f"Host {name}\n HostName {each.address}\n" for name, each in made.items()]
        hosts += (f"Host {name}6\n HostName {each.address6}\n" for name, each in made.items())
        hosts.append("Host stranger\n HostName 192.0.2.1\n HostKeyAlias stranger\n")
        (keys / "known").write_text(f"*,!stranger {(keys / 'host.pub').read_text()}")
        common = (
            f"IdentityFile {keys}/user\nUserKnownHostsFile {keys}/known{FOR_LOGGING_IN_BY_HAND}"
        )
        (keys / "config").write_text(f"Include {keys}/*.conf\n{''.join(hosts)}Host *\n{common}\n")
        # ssh finds ~/.ssh by the password file, so it is given this one through a script.
        (keys / "ssh").write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} -F {keys}/config "$@"\n')
        (keys / "ssh").chmod(0o755)
        stack.enter_context(patch.dict(os.environ, PATH=f"{keys}:{search_path()}"))
        yield made
