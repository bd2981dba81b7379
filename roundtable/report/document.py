"""A result as the JSON document that `--json` prints."""

from dataclasses import asdict
from typing import Any

from roundtable.results.record import FORMAT, Record


def document(result: Record, with_tables: bool) -> dict[str, Any]:
    settings = asdict(result.settings)
    del settings["trace"]
    data = {
        "format": FORMAT,
        "verified": result.verified,
        "problems": result.problems,
        "warnings": [*result.topology.warnings, *result.warnings],
        "silent_links": list(map(list, result.silent_links)),
        "waiting": result.waiting,
        "family": result.family,
        "engine": result.engine,
        "topology": result.topology.name,
        "cost_source": result.topology.cost_source,
        **settings,
        "rounds": result.rounds,
        "attempts": result.attempts,
        "packets": result.packets,
        "congestion": result.congestion,
        "max_packet_bytes": result.max_packet_bytes,
        "decided_by_broadcast": result.decided_by_broadcast,
        "steps": [asdict(step) for step in result.steps],
        "mend": asdict(result.mend),
        "counters": result.counters,
        "probes": result.probes and asdict(result.probes),
        "seconds": {stage: round(taken, 3) for stage, taken in result.seconds.items()},
    }
    plan = result.routes.plan
    if plan.machines:
        names, machines = result.topology.all_names, enumerate(plan.machines)
        data["machines"] = {x.name: [names[node] for node in plan.nodes_on(i)] for i, x in machines}
    if with_tables:
        data["nodes"] = {name: _node(result, name) for name in result.routes}
        data["hosts"] = {result.topology.all_names[h]: _host(result, h) for h in plan.hosts}
    return data


def _node(result: Record, name: str) -> dict[str, Any]:
    tables = result.routes
    return {
        **_first_addresses(tables.addresses[result.topology.id_of(name)]),
        "routes": {to: route.to_json() for to, route in tables.routers(name).items()},
        "prefixes": {to: route.to_json() for to, route in tables.prefixes(name).items()},
    }


def _host(result: Record, host: int) -> dict[str, Any]:
    tables, names = result.routes, result.topology.names
    routers = dict.fromkeys(route.router for route in tables.of_host(host).defaults())
    return {
        **_first_addresses(tables.addresses[host]),
        "addresses": list(tables.addresses[host]),
        "gateways": [names[router] for router in routers if router is not None],
    }


def _first_addresses(addresses: tuple[str, ...]) -> dict[str, str | None]:
    return {
        "ipv4": next((address for address in addresses if ":" not in address), None),
        "ipv6": next((address for address in addresses if ":" in address), None),
    }
