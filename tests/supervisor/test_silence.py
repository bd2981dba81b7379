"""Links that have carrier and pass nothing, and what else "verified" must not hide."""

from dataclasses import replace

import pytest
from labs import SQUARE, drop, eventually, mend, on, paused

from roundtable import Host, Lab, Lan, Link, Member, Node, SimulatedLab, Topology, VerificationError

pytestmark = pytest.mark.lab

SILENT = 'the link between "0" and "1" has carrier but passes nothing'
ROUTERS = tuple(map(Node, ["near", "far", "core"]))
# From `core`, both the LAN and `far` are reached through `near`.
TWO_GATEWAYS = Topology(
    "two gateways",
    ROUTERS,
    (Link("core", "near"), Link("near", "far", 3), Link("core", "far", 9), Link("server", "core")),
    hosts=(Host("pc"), Host("server")),
    lans=(Lan("office", (Member("near"), Member("far"), Member("pc"))),),
)


def test_an_idle_link_is_routed_round_while_the_controller_is_paused_and_is_named_and_taken_back(
    agents,
):
    with Lab.up(SQUARE, dead_interval="500ms", agents=agents) as lab:
        with paused(lab.status().controller_pid):
            drop(lab, "1", ("ingress", "eth0", ""))
            # For a moment during the mend, there is no route at all.
            eventually(lambda: "dev eth1" in on(lab, "0", "ip route show 10.0.0.2"))
        eventually(lambda: lab.status().silent_links == [("0", "1")])
        result = lab.verify()
        assert (result.verified, result.warnings) == (True, [SILENT])
        assert result.to_json()["silent_links"] == [["0", "1"]]
        assert lab.ping("0", "1")
        mend(lab, "1")
        assert (lab.verify().silent_links, lab.route("0", "1").hops) == ([], 1)


@pytest.mark.stock_kernel
def test_total_loss_is_a_silent_link_from_the_start_and_fails_the_verdict_once_it_cuts_anyone_off():
    network = replace(SQUARE, links=(replace(SQUARE.links[0], loss=1.0), *SQUARE.links[1:]))
    with Lab.up(network, dead_interval=0.5) as real:
        for lab in SimulatedLab(network), real:
            assert (lab.result.warnings, lab.route("0", "1").hops) == ([SILENT], 3)
            with pytest.raises(
                VerificationError, match=f'{SILENT}, and "0" has no other way to "1"'
            ):
                lab.link_down("2", "3")
            assert lab.shape("0", "1", loss=None).silent_links == []


def test_hosts_leave_a_silent_gateway_and_so_does_the_traffic_that_comes_to_them():
    with Lab.up(TWO_GATEWAYS, dead_interval=0.5) as real:
        for lab in SimulatedLab(TWO_GATEWAYS), real:
            assert lab.paths("server", "pc").paths == (("server", "core", "near", "pc"),)
            assert lab.shape("near", "office", loss="100%").silent_links == [("near", "office")]
            assert lab.paths("pc", "server").paths == (("pc", "far", "near", "core", "server"),)
            assert lab.paths("server", "pc").paths == (("server", "core", "near", "far", "pc"),)
            assert lab.ping("server", "pc")
            assert lab.shape("near", "office", loss=None).silent_links == []
        drop(real, "pc", ("ingress", "eth0", ""))
        eventually(lambda: real.status().state == "failed")
        assert 'from "pc" to LAN "office" has carrier' in real.status().problems[0]


def test_a_router_returns_to_a_lan_whose_subnet_it_has_been_reaching_through_two_others():
    (office,) = TWO_GATEWAYS.lans
    lans = (replace(office, members=(*office.members, Member("core"))),)
    with Lab.up(replace(TWO_GATEWAYS, lans=lans), dead_interval=0.5) as lab:
        assert lab.shape("near", "office", loss="100%").silent_links == [("near", "office")]
        assert lab.shape("near", "office", loss=None).silent_links == []
        assert lab.paths("near", "pc").paths == (("near", "pc"),)


def test_a_paused_agent_is_not_taken_for_a_silent_link():
    with Lab.up(TWO_GATEWAYS, dead_interval=0.2) as lab:
        with paused(lab.status().agent_pids["near"]):
            on(lab, "pc", "ping -c4 -i0.2 server")
        assert lab.verify().verified
        assert not [line for line in lab.logs() if "silent" in line]


def test_an_answer_that_has_no_way_back_fails_the_verdict_and_a_little_loss_does_not_excuse_it():
    network = replace(
        SQUARE, hosts=(Host("pc"),), links=(*SQUARE.links, Link("pc", "0", loss=0.001))
    )
    with Lab.up(network) as lab:
        # The links' own addresses are not routed, so only the next router can answer those.
        rule = "type nat hook postrouting priority 0; ip saddr 172.16.1.0/30 masquerade"
        on(lab, "0", "nft -f -", input=f"table ip home {{ chain out {{ {rule}; }}; }}")
        problems = lab.verify().problems
        assert '"pc" to "2": a probe to 10.0.0.3 arrived, but its answer never did' in problems


@pytest.mark.stock_kernel
def test_a_black_hole_is_not_excused_on_a_lossy_path_that_is_too_long_for_many_round_trips():
    slow = tuple(replace(link, delay=0.2, loss=0.05) for link in SQUARE.links[:2])
    with Lab.up(replace(SQUARE, nodes=SQUARE.nodes[:3], links=slow)) as lab:
        drop(lab, "1", ("ingress", "eth0", "ip daddr 10.0.0.3"))
        assert '"0" to "2": a probe to 10.0.0.3 never arrived' in lab.verify().problems


def test_status_gives_the_verdicts_age_and_notices_what_is_changed_by_hand():
    with Lab.up(TWO_GATEWAYS) as lab:
        assert 0 < lab.status().verdict_age < lab.status().verdict_age
        for node, spoil, repair in [
            ("core", "route add blackhole 10.0.0.2", "route del blackhole 10.0.0.2"),
            ("far", "rule add to 10.0.0.3 prohibit", "rule del to 10.0.0.3 prohibit"),
            ("pc", "route add blackhole 10.0.0.3", "route del blackhole 10.0.0.3"),
        ]:
            for line, state in (spoil, "failed"), (repair, "verified"):
                on(lab, node, f"ip {line}")
                eventually(lambda state=state: lab.status().state == state)
        drop(lab, "core", ("ingress", "eth0", "meta protocol ip6"))
        assert not lab.verify().verified
        mend(lab, "core")
        eventually(lambda: lab.status().state == "verified")
