"""What the Vagrantfile chooses, as Vagrant itself loads it. No guest is started."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from labs import emptying, isolated

VAGRANTFILE = Path(__file__).parents[2] / "Vagrantfile"

# The Vagrantfile looks at the command line, which ruby passes on as ARGV.
DESCRIBE = """
require "json"
require "vagrant"
_, provider, RbConfig::CONFIG["host_cpu"] = ARGV
vagrantfile = Vagrant::Environment.new.vagrantfile
vm = vagrantfile.machine_config(:default, provider.to_sym, nil, nil, false)[:config].vm
puts JSON.generate([vm.box, vm.box_url, vagrantfile.config.vm.__providers])
"""
UBUNTU = "https://cloud-images.ubuntu.com/jammy/current/jammy-server-cloudimg-amd64-vagrant.box"


def has_gem(*requirement):
    probe = ["ruby", "-e", "gem(*ARGV)", *requirement]
    return shutil.which("ruby") and not subprocess.run(probe, capture_output=True).returncode


pytestmark = pytest.mark.skipif(not has_gem("vagrant"), reason="Debian's vagrant is not installed")
needs_libvirt = pytest.mark.skipif(
    not has_gem("vagrant-libvirt"), reason="it needs vagrant-libvirt"
)


@pytest.fixture
def load(tmp_path):
    """Returns the box's name and address and the providers in order, or else the error."""
    shutil.copy(VAGRANTFILE, tmp_path)

    def load(command="up", provider="virtualbox", cpu="x86_64", **settings):
        variables = {f"ROUNDTABLE_VM_{name.upper()}": text for name, text in settings.items()}
        done = subprocess.run(
            ["ruby", "-e", DESCRIBE, command, provider, cpu],
            cwd=tmp_path,
            env={"PATH": os.environ["PATH"], "HOME": str(tmp_path), **variables},
            text=True,
            capture_output=True,
        )
        return done.stderr if done.returncode else json.loads(done.stdout)

    return load


@pytest.fixture
def up(tmp_path):
    """Runs a plain `vagrant up` with no network. Keywords are stand-ins for programs, in shell."""
    shutil.copy(VAGRANTFILE, tmp_path)
    (tmp_path / "scripts" / "guest").mkdir(parents=True)
    (tmp_path / "scripts" / "guest" / "Dockerfile").touch()
    (programs := tmp_path / "bin").mkdir()
    for name in "vagrant", "ruby", "sh", "uname", "cat", "grep":
        (programs / name).symlink_to(shutil.which(name))

    def up(**stand_ins):
        for name, code in stand_ins.items():
            (programs / name).write_text(f"#!/bin/sh\n{code}\n")
            (programs / name).chmod(0o755)
        variables = f"HOME={tmp_path}", f"PATH={programs}", "VAGRANT_CHECKPOINT_DISABLE=1"
        # The sockets of a real libvirt or Docker are in /run.
        private = emptying("/run") + 'exec env -i "$@" vagrant up 2>&1'
        return isolated("sh", "-c", private, "sh", *variables, cwd=tmp_path).stdout

    return up


def docker(store):
    """A Docker that keeps its images in this store, and stops when it is asked to build one."""
    return f'case $1 in info) echo "{store}" ;; build) echo "asked to build"; exit 1 ;; esac'


def test_virtualbox_gets_canonicals_box_on_x86_alone(load):
    assert load()[1] == [UBUNTU]
    assert load(cpu="arm64")[1] is None
    assert load(provider="libvirt")[1] is None


def test_libvirt_takes_the_box_that_was_made_in_the_checkout(load, tmp_path):
    (box := tmp_path / "roundtable-libvirt.box").touch()
    assert load(provider="libvirt")[1] == [str(box)]


@pytest.mark.parametrize("place", ["12.1/libvirt", "12.1/amd64/libvirt"])
def test_a_box_that_was_fetched_earlier_comes_before_docker(load, tmp_path, place):
    assert load(provider="libvirt")[2] == ["virtualbox", "docker", "libvirt"]
    folder = tmp_path / ".vagrant.d" / "boxes" / "debian-VAGRANTSLASH-bookworm64" / place
    folder.mkdir(parents=True)
    (folder / "metadata.json").write_text('{"provider": "libvirt"}')
    order = ["virtualbox", "libvirt", "docker"]
    assert load(provider="libvirt") == ["debian/bookworm64", None, order]


def test_a_name_is_taken_as_it_is(load):
    assert load(box="school/debian-12")[:2] == ["school/debian-12", None]


def test_a_url_is_given_a_name(load):
    name, url, _ = load(box="https://example.org/class.box")
    assert name.startswith("roundtable-")
    assert url == ["https://example.org/class.box"]


def test_a_file_that_was_built_anew_gets_a_new_name(load, tmp_path):
    box = tmp_path / "my class.box"
    box.write_text("old")
    old_name, url, _ = load(box='".\\my class.box"')
    assert url == [str(box)]
    box.write_text("newer")
    new_name, *_ = load(box=str(box))
    assert new_name != old_name


def test_a_missing_file_stops_only_a_new_machine(load):
    assert "there is no file" in load(box="gone.box")
    assert load("destroy", box="gone.box")[0].startswith("roundtable-")


@pytest.mark.lab
def test_a_plain_up_prefers_virtualbox_and_asks_canonical_for_the_box(up, tmp_path):
    said = up(
        VBoxManage='[ "$1" != --version ] || echo 7.0.20r163906',
        docker=docker("extfs"),
        curl='echo "$@" >>"$HOME/downloads"; exit 6',
    )
    assert "with 'virtualbox' provider" in said
    assert UBUNTU in (tmp_path / "downloads").read_text().split()


@pytest.mark.lab
def test_a_plain_up_turns_to_docker_when_there_is_no_box(up):
    assert "asked to build" in up(docker=docker("[[Backing Filesystem extfs]]"))


@pytest.mark.lab
@needs_libvirt
def test_without_a_box_or_docker_a_plain_up_stops_with_what_to_do(up):
    said = up()
    assert "There is no box here for libvirt" in said
    assert said.endswith("scripts/make-box builds one for x86-64\n")


@pytest.mark.lab
def test_a_vagrant_too_old_for_this_docker_stops_before_the_build(up):
    if has_gem("vagrant", ">= 2.4.2"):
        pytest.skip("this Vagrant is recent enough")
    said = up(docker=docker("[[driver-type io.containerd.snapshotter.v1]]"))
    assert "needs Vagrant 2.4.2 or later" in said
    assert "asked to build" not in said


def test_docker_needs_no_box(load):
    assert load(provider="docker")[0] is None


@pytest.mark.parametrize(
    ("setting", "text", "message"),
    [
        ("memory", "4G", "positive whole number"),
        ("driver", "xen", "must be kvm or qemu"),
        ("box", "https://example.org/boxes.json", "vagrant box add"),
    ],
)
def test_a_bad_setting_is_explained(load, setting, text, message):
    assert message in load(**{setting: text})
