"""A lab that is large enough for the short cuts that keep a verdict cheap."""

import pytest
from labs import command, on

import roundtable
from roundtable import Lab, VerificationError
from roundtable.api.connection import Connection

pytestmark = pytest.mark.lab

N = 104
SOURCE = f"ring:{N}"
NAMES = roundtable.load(SOURCE).names
NEAR, FAR = NAMES[:2], NAMES[N // 2]


@pytest.fixture(scope="module")
def large_lab():
    with Lab.up(SOURCE, name="large", agents="shared") as lab:
        yield lab


@pytest.fixture
def lab(large_lab):
    yield large_lab
    assert large_lab.link_up(*NEAR).verified


@pytest.mark.parametrize(
    "tampering",
    [
        "route del 10.0.0.54",
        "-6 route del fd00::36",
        "route add 10.9.9.9 dev eth0 proto 181",
        "route add blackhole 10.9.9.9 proto 181",
        "route replace 10.0.0.54 dev eth0 metric 1 proto 181",
    ],
)
def test_tampering_far_away_is_found_although_nothing_else_has_changed(lab, tampering):
    assert lab.verify().verified
    on(lab, FAR, f"ip {tampering}")
    assert lab.verify().problems[0].startswith(f'"{FAR}" to ')
    # This route is the same after the change, so only a look at the kernel can put it right.
    assert lab.link_down(*NEAR).verified


@pytest.mark.parametrize(
    "addition", ["route add blackhole 10.0.0.54", "rule add to 10.0.0.54 prohibit"]
)
def test_a_change_is_not_verified_while_someone_diverts_a_route_that_it_left_alone(lab, addition):
    assert lab.verify().verified
    on(lab, FAR, f"ip {addition}")
    with pytest.raises(VerificationError, match=f'"{FAR}" to .* that someone else added'):
        lab.link_down(*NEAR)
    on(lab, FAR, f"ip {addition.replace(' add ', ' del ')}")


def test_a_result_in_python_holds_its_tables_and_a_commands_result_fetches_none(lab):
    assert lab.verify().routes.kept_as is None
    connection = Connection.attach("large")
    connection.wants_tables = False
    lent = Lab(connection).verify().routes
    assert lent.kept_as is not None
    assert lent[FAR] == lab.routes(FAR)


def test_a_command_names_a_pair_without_a_route_from_tables_that_it_was_lent(lab):
    said = command("node", FAR, "down", "--lab", "large").stdout
    assert f'no route: {2 * (N - 1)} pairs, such as "{NAMES[0]}" to "{FAR}"' in said
    lab.node_up(FAR)
