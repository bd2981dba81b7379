"""Split horizon: a router does not offer a route to the neighbour from which it has that route."""

from router import Table, Vector, main


def advertised(table: Table, interface: str) -> Vector:
    return {to: route.distance for to, route in table.items() if route.interface != interface}


if __name__ == "__main__":
    main(advertised)
