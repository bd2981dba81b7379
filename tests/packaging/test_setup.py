"""What set-up installs and disables, on a pretend system whose programs only take notes."""

import os
import shutil
from pathlib import Path

import pytest
from labs import emptying, isolated

SETUP = Path(__file__).parents[2] / "scripts" / "setup"
REAL = "cat", "dirname", "env", "grep", "id", "ls", "uname", "touch", "chmod"
JAMMY = "ID=ubuntu\nUBUNTU_CODENAME=jammy\n"

pytestmark = pytest.mark.lab  # It takes a lab's namespaces to hide the real system.


@pytest.fixture
def set_up(tmp_path):
    """Returns set-up's messages, and the commands that it gave to apt-get and systemctl.

    The system's Python is too old, and apt-get brings only sshd, so set-up ends there.
    """
    (programs := tmp_path / "bin").mkdir()
    for name in REAL:
        (programs / name).symlink_to(shutil.which(name))

    def set_up(release=JAMMY, **stand_ins):
        usual = {
            "apt-get": "touch bin/sshd; chmod +x bin/sshd",
            "systemctl": "",
            "python3": '[ "$1" = --version ] && echo Python 3.10.12',
        }
        for name, code in (usual | stand_ins).items():
            (programs / name).write_text(f'#!/bin/sh\necho {name} "$@" >>notes\n{code}\n')
            (programs / name).chmod(0o755)
        (tmp_path / "os-release").write_text(release)
        lines = [emptying("/usr/sbin", "/sbin", "/run"), "mkdir -p /run/systemd/system"]
        lines += ["mount --bind os-release /etc/os-release"]
        if os.path.exists("/usr/bin/python3"):
            lines += ["mount --bind bin/python3 /usr/bin/python3"]
        lines += ['exec env -i PATH="$PWD/bin" ROUNDTABLE_VENV=venv /bin/sh "$0" --dev']
        done = isolated("sh", "-c", "\n".join(lines), SETUP, cwd=tmp_path)
        notes = (tmp_path / "notes").read_text().splitlines()
        return done.stderr, [note for note in notes if not note.startswith("python3")]

    return set_up


def test_a_new_sshd_is_left_with_neither_its_service_nor_its_socket(set_up):
    _, commands = set_up()
    assert commands[2:] == [
        "systemctl --quiet disable ssh.service",
        "systemctl --quiet disable ssh.socket",
        "systemctl stop ssh.service ssh.socket",
    ]


def test_a_unit_that_cannot_be_disabled_is_reported_and_still_stopped(set_up):
    said, commands = set_up(systemctl='[ "$3" != ssh.socket ] || [ "$1" = stop ]')
    assert "this machine may now accept logins" in said
    assert commands[-1] == "systemctl stop ssh.service ssh.socket"


def test_an_sshd_that_was_there_is_left_alone(set_up):
    _, commands = set_up(sshd="")
    assert [command.split()[0] for command in commands] == ["apt-get", "apt-get"]


def test_ubuntu_22_04_gets_its_own_python_3_11(set_up):
    _, (_, installing, *_) = set_up()
    assert {"python3.11", "python3.11-venv"} <= set(installing.split())


def test_another_system_with_an_old_python_is_told_so_before_anything_is_installed(set_up):
    said, commands = set_up("ID=ubuntu\nUBUNTU_CODENAME=focal\n")
    assert "needs Python 3.11 or later, and python3 is Python 3.10.12" in said
    assert commands == []
