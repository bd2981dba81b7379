"""What a format's reader returns: a graph whose nodes and edges have ids and raw attributes.

`assembly` turns it into a Topology, which has names and costs.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from roundtable.topology.findings import Findings, Place, shown
from roundtable.topology.quantities import with_unit

Attributes = Mapping[str, object]


@dataclass(frozen=True, slots=True)
class Vertex:
    """A node as the file describes it, with the place at which it does so."""

    attributes: Attributes
    place: Place = None
    is_listed: bool = True
    """Whether the file declares the node, and does not merely name it in an edge."""


@dataclass(frozen=True, slots=True)
class Edge:
    """An edge as the file describes it. `source` and `target` are the ids of vertices."""

    source: str
    target: str
    attributes: Attributes
    place: Place = None
    directed: bool = False
    """A directed edge is merged with an opposite one, if there is any, into a single link."""
    units: Mapping[str, str] | None = None
    """The units that a table's headings give. `--cost` may want a number without its unit."""

    def measure(self, key: str) -> object | None:
        """Returns an attribute with its unit, if the value or its heading has one."""
        value = self.attributes.get(key)
        return with_unit(value, self.units.get(key, "")) if self.units else value


@dataclass
class Draft:
    """A graph that has been read from a file, but not yet given names and costs."""

    findings: Findings
    vertices: dict[str, Vertex] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    is_table: bool = False
    """Whether the file is a table of links, such as people type for the lab at hand.

    In a table, a directed edge without an opposite is still a link both ways, and a bandwidth,
    delay or loss shapes the link. In other files these describe a real network, and do not.
    """
    may_list_both_directions: bool = False
    """Whether a directed edge without an opposite is a link both ways, though this is no table."""
    is_undirected: bool = False
    """Whether the file says that each edge goes both ways, at one cost."""
    demands: list[tuple[Place, str, str, object]] = field(default_factory=list)
    """Each has its place, the ids of two vertices, and a rate."""

    def add_vertex(self, key: str, attributes: Attributes, place: Place = None) -> None:
        if key in self.vertices:
            self.findings.mistake(place, f"two nodes have the id {shown(key)}")
        self.vertices[key] = Vertex(attributes, place)
        self.findings.check_size(place, nodes=len(self.vertices))

    def add_edge(self, edge: Edge) -> None:
        self.edges.append(edge)
        self.findings.check_size(edge.place, links=len(self.edges))

    def add_ends(self) -> None:
        """Adds a vertex for each end of an edge that has none, for files that list no nodes."""
        for edge in self.edges:
            for end in (edge.source, edge.target):
                if end not in self.vertices:
                    self.vertices[end] = Vertex({}, edge.place, is_listed=False)
                    self.findings.check_size(edge.place, nodes=len(self.vertices))


@lru_cache(maxsize=1024)
def attribute_key(name: object) -> str:
    """Normalises an attribute's name, so that `Reverse Cost` becomes `reverse_cost`.

    The cache is for speed: the same few names recur on every edge.
    """
    return "_".join(str(name).casefold().replace("-", " ").split())


def tidy(attributes: Iterable[tuple[object, object]]) -> dict[str, object]:
    """Returns the attributes with normalised keys and without empty values.

    Where two keys collide, the one that was normal already wins: `label` over `Label`.
    """
    tidied: dict[str, object] = {}
    for name, value in attributes:
        if value is not None and not (isinstance(value, str) and not value.strip()):
            key = attribute_key(name)
            if key == name or key not in tidied:
                tidied[key] = value
    return tidied


def first_of(attributes: Attributes, keys: Iterable[str]) -> object | None:
    """Returns the value of the first of `keys` that is present, or None."""
    for key in keys:
        if key in attributes:
            return attributes[key]
    return None


def as_drawn(edge: Edge, at_source: object, at_target: object) -> Edge:
    """Returns the edge directed as its arrowheads show. With none or two, it goes both ways.

    This is for yEd, which marks every graph as directed. `at_source` and `at_target` are its names
    for the arrowheads, such as "none".
    """
    backwards, forwards = at_source != "none", at_target != "none"
    if backwards == forwards:
        return replace(edge, directed=False)
    return replace(edge, source=edge.target, target=edge.source) if backwards else edge
