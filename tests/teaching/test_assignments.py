"""The shipped assignments: each fails as it is handed out, and passes with its solution."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from labs import command, eventually

from roundtable import Lab

pytestmark = pytest.mark.lab

ASSIGNMENTS = Path(__file__).parents[2] / "examples" / "assignments"


@pytest.fixture
def assignment(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    return lambda name: monkeypatch.chdir(ASSIGNMENTS / name)


def marked(*arguments):
    done = command("test", "--checks", "checks.yaml", *arguments)
    return done.returncode, done.stdout.splitlines()[-1], done.stdout + done.stderr


def test_static_routes(assignment):
    assignment("static")
    with Lab.up("lab.yaml", name="static") as lab:
        assert lab.verify(family=4).waiting == ["r1", "r2", "r3"]
        subprocess.run(["./solution.sh"], check=True)
        status, total, output = marked("--lab", "static")
        assert (status, total) == (0, "4 passed"), output
        assert lab.status().state == "waiting"  # It has no IPv6 routes.


def test_ospf_with_bird(assignment):
    assignment("ospf")
    with Lab.up("lab.yaml") as lab:
        assert lab.result.waiting == ["r1", "r2", "r3", "r4"]
    status, total, output = marked("solution.yaml")
    assert (status, total) == (0, "6 passed"), output


def test_a_distance_vector_counts_to_infinity_and_split_horizon_cures_it(assignment):
    assignment("distance-vector")
    with Lab.up("lab.yaml") as lab:
        assert lab.verify(wait="20s", family=4).verified
        lab.link_down("b", "c")
        eventually(lambda: any("10.0.0.3 is at distance 6" in line for line in lab.logs()))
        assert lab.paths("a", "c").broken == (("a", "b", "a"),)
    status, total, output = marked("solution.yaml")
    assert (status, total) == (0, "6 passed"), output
