"""Reads what an edge's own attributes say about its direction, in whatever format."""

from functools import lru_cache

from roundtable.topology.draft import Edge, attribute_key
from roundtable.topology.findings import Findings, shown

_ONE_WAY = "directed directional unidirectional one_way oneway simplex"
_BOTH_WAYS = "undirected bidirectional bidirected bidir two_way twoway both both_ways mutual"
_WORDS = dict.fromkeys(_ONE_WAY.split(), True) | dict.fromkeys(_BOTH_WAYS.split(), False)
"""Each may be a value, or a key whose value is true or false."""
_SIGNS = {"->": True, "\N{RIGHTWARDS ARROW}": True, "uni": True}
_SIGNS |= {"<->": False, "\N{LEFT RIGHT ARROW}": False, "bi": False}
_FLAGS = dict.fromkeys(["true", "yes", "on", "t", "y", "1", "1.0"], True)
_FLAGS |= dict.fromkeys(["false", "no", "off", "f", "n", "0", "0.0"], False)

_KINDS = ("type", "edge_type", "link_type")
"""Gephi writes "Directed" under such a key, and others the kind of cable."""
_DIRECTIONS = ("direction", "directionality", "dir")


def is_directed(edge: Edge, findings: Findings) -> bool | None:
    """Whether the edge says that it goes one way only. None means that it does not say."""
    for key in filter(_may_give_a_direction, edge.attributes):
        value, meaning = str(edge.attributes[key]).strip().lower(), _WORDS.get(_bare(key))
        if meaning is not None and value in _FLAGS:
            return _FLAGS[value] == meaning
        if (said := _WORDS.get(attribute_key(value), _SIGNS.get(value))) is not None:
            return said
        if key not in _KINDS:
            choice = '"directed" or "undirected"' if meaning is None else "true or false"
            message = f"{key} {shown(edge.attributes[key])} is ignored; write {choice}"
            findings.warn(edge.place, message, kind="direction")
    return None


def _bare(key: str) -> str:
    return key.removeprefix("is").strip("_?")


@lru_cache(maxsize=1024)
def _may_give_a_direction(key: str) -> bool:
    """`one_way` is not among these keys: it makes a whole link, which no opposite edge joins.

    The cache is for speed: the same few keys recur on every edge.
    """
    return key != "one_way" and (_bare(key) in _WORDS or key in _KINDS or key in _DIRECTIONS)
