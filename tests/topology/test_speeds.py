"""An edge list's speeds, delays and losses are read with their units, or else draw a warning."""

import pytest


@pytest.mark.parametrize(
    ("headings", "cells", "there", "back"),
    [
        ("capacity (Gbit/s)", "10", 10**10, 10**10),
        ("speed [Gbps]", "2.5", 25 * 10**8, 25 * 10**8),
        ("bw (kbit/s)", "64", 64_000, 64_000),
        ("capacity (Gbit/s)", "5Mbit", 5 * 10**6, 5 * 10**6),
        ("bandwidth (100 Mbit/s)", "5", 5 * 10**8, 5 * 10**8),
        ("capacity,reverse_capacity", "10Gbit,1Gbit", 10**10, 10**9),
        ("capacity (Gbit/s),reverse_capacity", "10,1", 10**10, 10**9),
        ("bandwidth,reverse_bandwidth (kbit/s)", "10Mbit,64", 10**7, 64_000),
    ],
)
def test_each_direction_has_its_capacity(read, headings, cells, there, back):
    topology = read(f"from,to,{headings}\np,q,{cells}", "net.csv")
    (link,) = topology.links
    assert (link.way(False).capacity, link.way(True).capacity) == (there, back)
    assert not topology.warnings


def test_a_unit_belongs_to_its_heading_where_spaces_part_the_columns(read):
    (link,) = read("from to capacity (Gbit/s) cost\np q 10 3", "net.txt").links
    assert (link.capacity, link.cost) == (10**10, 3)


def test_a_factor_in_a_heading_multiplies_and_the_way_back_may_differ(read):
    text = "from,to,delay (10 ms),loss (0.1%),reverse_delay,reverse_loss\np,q,5,5,2,0"
    (link,) = read(text, "net.csv").links
    assert link.way(False)[1:3] == (0.05, 0.005)
    assert link.way(True)[1:3] == (0.02, 0)


def test_a_unit_counts_for_ospf_costs_but_not_for_a_column_that_is_itself_the_cost(links):
    text = "from,to,capacity (Gbit/s)\np,q,0.01\nq,r,0.1\nr,s,0"
    assert links(text, "net.csv", cost="bandwidth")[:2] == ["p>q 10", "q>r 1"]
    assert links(text, "net.csv", cost="capacity")[:2] == ["p>q 0.01", "q>r 0.1"]


@pytest.mark.parametrize(
    ("heading", "cell", "warning"),
    [
        ("capacity", "10 GB/s", '2: capacity "10 GB/s" needs a number and a unit'),
        ("capacity", "10000000000", '2: capacity "10000000000" is read as Mbit/s'),
        ("capacity", "100000000", '2: capacity "100000000" is read as Mbit/s'),
        ("reverse_capacity", "-1", '2: reverse_capacity "-1" is negative'),
        ("reverse_delay", "slow", '2: delay "slow" needs a number and a unit'),
        ("reverse_loss", "5", '2: reverse_loss "5" has no unit'),
        ("capacity (GB/s)", "10", '1: "GB/s" in the heading of capacity is ignored'),
        ("delay (2024)", "5", '1: "2024" in the heading of delay is ignored'),
        ("capacity_gbps", "10", '1: the column "capacity_gbps" is not used'),
    ],
)
def test_a_doubtful_value_draws_a_warning_and_the_file_is_still_read(read, heading, cell, warning):
    assert (
        read(f"from,to,{heading}\np,q,{cell}", "net.csv")
        .warnings[0]
        .startswith(f"net.csv:{warning}")
    )


def test_two_rows_of_one_link_must_agree_on_its_way_back(read):
    text = "from,to,capacity,reverse_capacity\np,q,10,1\nq,p,{},10"
    assert not read(text.format(1), "net.csv").warnings
    topology = read(text.format(2), "net.csv")
    assert topology.links[0].reverse_capacity == 10**6
    assert topology.warnings[0].startswith("net.csv:3: this link's two rows differ")
