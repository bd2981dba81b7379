"""One fault at a time, with real agents and the real conductor in memory."""

import errno
import logging
from dataclasses import replace
from ipaddress import ip_network

import pytest
from graphs import topology
from in_memory import MemoryLab

from controller.conductor import Fault
from router_agent.session import timing
from router_agent.session.environment import InterfaceState
from router_agent.wire import frames, packets
from router_agent.wire.config import NetworkConfig
from router_agent.wire.frames import Changed, Ready, Tick

TRIANGLE = topology(3, [(0, 1, 1), (1, 2, 1), (0, 2, 1)])
LINE = topology(3, [(0, 1, 1), (1, 2, 1)])
CONTROLLER = None


@pytest.fixture
def lab():
    lab = MemoryLab(TRIANGLE)
    lab.settle()
    lab.run(1)
    return lab


def is_packet(sender, receiver, _):
    return CONTROLLER not in (sender, receiver)


def frame_of(sender, receiver, data):
    return None if is_packet(sender, receiver, data) else frames.decode(data)[1]


def logged(caplog):
    return [(record.levelname, record.getMessage()) for record in caplog.records]


def test_a_lost_packet_is_asked_for_again():
    lab, lost = MemoryLab(LINE), []

    def lose_the_first_words(sender, receiver, data):
        if (sender, receiver) == (0, 1) and not lost and len(data) > packets.packet_bytes(0):
            lost.append(data)
            return True
        return False

    lab.intercept = lose_the_first_words
    assert lab.settle()[0].counters["repeated"] == 1
    assert lab.conductor.epoch == 1
    lab.assert_exact()


def test_a_lost_carrier_installs_the_detour_without_the_controller(lab):
    lab.intercept = lambda *_: True
    assert lab.next_hops(0, 1) == {1}
    lab.set_link(0, is_up=False)
    lab.run(0.001)
    assert (lab.next_hops(0, 1), lab.next_hops(1, 0)) == ({2}, {2})


def test_a_link_that_flaps_unseen_gets_its_routes_back(lab):
    lab.flap_link(0)
    assert not lab.next_hops(0, 1)
    lab.run(1)
    lab.assert_exact()


def test_an_unwatched_link_that_passes_nothing_is_named_and_the_epoch_resumes_when_mended():
    lab = MemoryLab(LINE, dead_interval=None)
    lab.intercept = lambda sender, receiver, _: {sender, receiver} == {1, 2}
    assert lab.run(timing.link_timeout(3) + 1, until=lambda: lab.conductor.fault)
    assert lab.conductor.fault in (Fault(1, mute_neighbour=2), Fault(2, mute_neighbour=1))
    lab.intercept = lambda *_: False
    lab.settle()
    assert lab.conductor.epoch == 1
    lab.assert_exact()


def test_a_new_controller_does_not_reuse_an_epoch_in_which_agents_wait_for_a_restarted_one():
    lab = MemoryLab(LINE)
    lab.intercept = is_packet
    lab.run(0.1)
    lab.intercept = lambda *_: False
    lab.restart_controller()
    lab.restart_agent(1)
    lab.settle()
    lab.assert_exact()


def test_a_restarted_agent_that_begins_on_a_stale_tick_asks_for_a_new_epoch():
    lab = MemoryLab(LINE)
    lab.intercept = is_packet
    lab.run(0.1)
    lab.intercept = lambda *_: False
    lab.restart_agent(1)
    lab.deliver_frame(1, frames.encode(frames.NOBODY, Tick(1, 0)))
    lab.settle()
    lab.assert_exact()


def test_a_restarted_agent_does_not_go_on_from_its_predecessors_vote():
    """That vote said that all agents have labels to repair, and the new agent has none."""
    lab = MemoryLab(LINE)
    lab.settle()
    lab.set_cost(0, 5)
    lab.intercept = lambda *sent: sent[0] != 1 and isinstance(frame_of(*sent), Ready)
    lab.run(0.01)
    lab.restart_agent(1)
    lab.intercept = lambda *sent: frame_of(*sent) == Changed(0)
    lab.run(5)
    assert lab.conductor.finished_at is not None
    lab.assert_exact()
    # Agents that played different steps could have the right routes only by luck.
    steps = [[step.name for step in snapshot.account.steps] for snapshot in lab.settle()]
    assert steps[0] == steps[1] == steps[2]


def test_an_agent_that_restarts_without_a_networks_interface_announces_it_when_that_returns(lab):
    host, prefix = lab.hosts[0], ip_network("10.9.0.0/24")
    host.config = replace(host.config, networks=(NetworkConfig("stub", (prefix,)),))
    lab.restart_agent(0)
    lab.run(1)
    assert lab.settle()[1].routes.owners == {}
    host.states["stub"] = InterfaceState(99, is_up=True, flaps=0)
    assert lab.settle()[1].routes.owners == {prefix: 0}


def test_a_failed_send_is_logged_once_for_each_epoch(caplog):
    lab = MemoryLab(TRIANGLE, repair="rounds")
    lab.settle()
    lab.hosts[0].channels[0].error = errno.EPERM
    for cost in 2, 3:
        lab.set_cost(1, cost)
        lab.run(5)
    message = "cannot send to agent 1 on eth0: [Errno 1] Operation not permitted"
    assert logged(caplog) == [("WARNING", message)] * 2


def test_a_failed_send_to_the_controller_is_logged_once(lab, caplog):
    lab.hosts[0].control.error = errno.ENETDOWN
    lab.set_cost(0, 2)
    lab.run(5)
    message = "cannot send to the controller on control: [Errno 100] Network is down"
    assert logged(caplog) == [("WARNING", message)]


def test_a_send_on_a_link_that_has_just_gone_down_is_no_warning(caplog):
    caplog.set_level(logging.INFO)
    lab = MemoryLab(LINE)
    lab.intercept = is_packet
    lab.run(0.01)
    lab.hosts[0].is_watched = False  # The agent will send before it hears of the change.
    lab.set_link(0, is_up=False)
    lab.intercept = lambda *_: True
    lab.run(1)
    assert set(logged(caplog)) == {
        ("INFO", "cannot send to agent 1 on eth0: [Errno 101] Network is unreachable"),
        ("INFO", "the link to agent 0 on eth0 is down"),
    }


def test_an_ordinary_epoch_logs_nothing_at_info(caplog):
    caplog.set_level(logging.INFO)
    lab = MemoryLab(TRIANGLE)
    lab.settle()
    lab.set_cost(0, 7)
    lab.settle()
    assert logged(caplog) == []


def test_a_configuration_that_changes_more_than_costs_is_refused_with_one_warning(lab, caplog):
    lab.hosts[0].config = replace(lab.hosts[0].config, control="other")
    lab.settle()
    lab.settle()
    reason = "only n, links and prefixes can change while the agent runs"
    assert logged(caplog) == [("WARNING", f"keeping the old configuration: {reason}")]
    assert lab.conductor.epoch == 1
