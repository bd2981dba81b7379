"""Sweeps over ssh, and a Dask cluster that runs already."""

import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from labs import command, eventually

import roundtable
from roundtable import Lab

pytestmark = pytest.mark.lab


def test_a_simulated_sweep_over_ssh_gives_the_figures_of_one_machine(machines, monkeypatch):
    monkeypatch.setenv("ROUNDTABLE_PORTS", "18113-18114")
    with machines["b"].firewall("tcp dport != { 22, 18113-18114 } tcp flags == syn drop"):
        found = roundtable.sweep("abilene", simulate=True, machines=["a6", "b6"])
    assert found == roundtable.sweep("abilene", simulate=True)
    eventually(lambda: not any(each.leftovers() for each in machines.values()))


def test_a_sweep_names_a_machine_that_is_cut_off(machines):
    def cut(_):
        machines["b"].cut_off()

    try:
        with pytest.raises(roundtable.LabError, match='machine "b" has not answered'):
            roundtable.sweep("ring:60", simulate=True, machines="a,b", progress=cut)
    finally:
        machines["b"].reconnect()
    eventually(lambda: not any(each.leftovers() for each in machines.values()))


def test_a_scheduler_that_runs_already_serves_a_lab_and_a_sweep_and_is_left_running(machines):
    dask, scheduler = Path(sys.executable).with_name("dask"), "tcp://192.0.2.1:8786"
    with ExitStack() as stack:

        def start(name, sign, *words):
            here = "--host", machines[name].address, "--dashboard-address", "127.0.0.1:0"
            line = machines[name].command("setpriv", "--pdeathsig=KILL", dask, *words, *here)
            process = stack.enter_context(subprocess.Popen(line, stderr=-1, text=True))
            stack.callback(process.kill)
            assert any(sign in line for line in process.stderr)

        start("a", "Scheduler at", "scheduler", "--no-dashboard")
        for name in "bc":
            start(
                name, "Registered to", "worker", scheduler, "--no-nanny", "--name", f"node-{name}"
            )
        before = [each.processes() for each in machines.values()]
        with Lab.up("abilene", cluster=scheduler) as lab:
            assert list(lab.result.to_json()["machines"]) == ["node-b", "node-c"]
            assert lab.ping("seattle", "new-york")
        assert [each.processes() for each in machines.values()] == before
        done = command("sweep", "ring:5", "--simulate", "--cluster", scheduler)
        assert done.stdout.endswith("each of 5 failures agree with networkx\n"), done.stderr
