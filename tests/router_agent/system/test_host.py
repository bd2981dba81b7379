"""The interfaces that an agent needs in order to start. Every host has `lo`."""

from dataclasses import replace
from ipaddress import IPv4Address, ip_network

import pytest

from router_agent.system.host import LinuxHost
from router_agent.wire.config import AgentConfig, ConfigError, LinkConfig, NetworkConfig

CONFIG = AgentConfig(0, 2, control="lo")


@pytest.mark.parametrize("key", ["networks", "exits"])
def test_a_deleted_interface_of_a_network_or_an_exit_draws_only_a_warning(key, caplog):
    config = replace(CONFIG, **{key: (NetworkConfig("deleted0", (ip_network("10.9.0.0/24"),)),)})
    LinuxHost("a.json", hellos=None).require_interfaces(config)
    assert caplog.messages == ["this host has no interface 'deleted0', so it counts as down"]


@pytest.mark.parametrize(
    "change",
    [{"control": "deleted0"}, {"links": (LinkConfig("deleted0", 1, IPv4Address("172.16.0.1")),)}],
    ids=["control", "link"],
)
def test_the_interfaces_of_the_links_and_of_the_control_network_must_exist(change):
    with pytest.raises(ConfigError, match=r"a\.json: this host has no interface 'deleted0'"):
        LinuxHost("a.json", hellos=None).require_interfaces(replace(CONFIG, **change))
