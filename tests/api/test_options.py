"""The arguments that say where a lab runs."""

import pytest

from roundtable import InputError
from roundtable.api.options import read_machines


@pytest.mark.parametrize(
    ("machines", "cluster", "message"),
    [
        ("a,,b", None, '"" is no ssh destination'),
        ([], None, "the list of machines is empty"),
        (["-v"], None, '"-v" is no ssh destination'),
        ("a,b,a", None, '"a" is listed twice'),
        ("a", "tls://b", "not both"),
    ],
)
def test_machines_that_make_no_sense_are_refused(machines, cluster, message):
    with pytest.raises(InputError, match=message):
        read_machines(machines, cluster)
