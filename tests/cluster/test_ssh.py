"""Machines that are set up as other people's are."""

import os
import shutil
from contextlib import ExitStack

import pytest
from labs import command, eventually

pytestmark = pytest.mark.lab

ONLY_CHOSEN_PORTS = "tcp dport != { 22, 18113-18114 } tcp flags == syn drop"
TCSH = """
mkdir /run/home
echo 'echo -n Welcome' >/run/home/.cshrc
sed "s|^root:.*|root:x:0:0::/run/home:$1|" /etc/passwd >/run/passwd
mount --bind /run/passwd /etc/passwd
"""


def test_a_lab_runs_whatever_the_shells_addresses_firewalls_and_ssh_settings(machines, tmp_path):
    a, b, _ = machines.values()
    (tmp_path / ".ssh").mkdir()
    shutil.copy(a.keys / "known", tmp_path / ".ssh" / "known_hosts")
    environment = {**os.environ, "HOME": tmp_path, "ROUNDTABLE_PORTS": "18113-18114"}
    with ExitStack() as stack:
        b.run("sh", "-ec", TCSH, "sh", shutil.which("tcsh") or pytest.skip("tcsh is not installed"))
        stack.callback(b.run, "sh", "-c", "umount /etc/passwd; rm -r /run/home")
        stack.enter_context(b.ssh_settings("UserKnownHostsFile /dev/null"))
        for each in machines.values():
            stack.enter_context(each.firewall(ONLY_CHOSEN_PORTS))
        stack.enter_context(a.network.entered())  # So machine a is the user's own computer.
        done = command("run", "ring:6", "--machines", "localhost,b6,c", env=environment)
    assert done.returncode == 0, done.stderr
    eventually(lambda: not any(each.leftovers() for each in machines.values()))
