"""Reads GraphML from a stream of XML events.

We parse it ourselves because `networkx.read_graphml` expands entities, merges parallel edges that
share an id, drops the defaults of keys, turns decimals into floats, and keeps no line numbers.
"""

from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from roundtable.topology import limits
from roundtable.topology.draft import Draft, Edge, as_drawn, tidy
from roundtable.topology.findings import Findings, shown
from roundtable.topology.formats.source import Source

_WITH_TEXT = ("data", "default", "NodeLabel", "EdgeLabel")


@dataclass(slots=True)
class _Element:
    """An XML element that is still open, with what has been found inside it."""

    tag: str
    attributes: dict[str, str]
    line: int
    text: list[str] = field(default_factory=list)
    data: dict[str, str] = field(default_factory=dict)
    arrowheads: tuple[str, str] | None = None
    """The arrowheads at the source and at the target, if this is an edge that yEd drew."""


def read(source: Source) -> Draft:
    return _Reader(source.findings).read(source.text)


class _Reader:
    """Builds a Draft from the XML parser's events."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._draft = Draft(findings)
        self._parser = expat.ParserCreate()
        self._open: list[_Element] = []
        self._key_names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._lines_skipped = self._values = self._graphs = 0

    def read(self, text: str) -> Draft:
        parser = self._parser
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.EntityDeclHandler = parser.AttlistDeclHandler = self._refuse_declaration
        parser.SkippedEntityHandler = self._refuse_declaration
        # XML allows nothing before its declaration, but editors leave blank lines there.
        document = text.lstrip()
        self._lines_skipped = text.count("\n", 0, len(text) - len(document))
        try:
            parser.Parse(document, True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            if self._open and not document.rstrip().endswith("graphml>"):
                cause += "; is the file cut short?"
            self._findings.fail(error.lineno + self._lines_skipped, cause)
        return self._draft

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_skipped

    def _refuse_declaration(self, *_: object) -> NoReturn:
        cause = "XML entities and attribute lists are refused; GraphML needs no DOCTYPE"
        self._findings.fail(self._line, cause)

    def _count(self, values: int) -> None:
        self._values += values
        if self._values > limits.VALUES:
            self._findings.fail(self._line, limits.TOO_MANY_VALUES)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, line = name.rpartition(":")[2], self._line
        self._count(1)
        if not self._open and tag != "graphml":
            self._findings.fail(line, f"this XML is not GraphML: its root is {shown(name)}")
        if len(self._open) >= limits.NESTING:
            self._findings.fail(line, limits.TOO_DEEP)
        if tag == "graph" and len(self._open) == 1:
            self._graphs += 1
            if self._graphs > 1:
                self._findings.fail(line, "a second graph; a file holds one")
        elif tag == "hyperedge":
            self._findings.mistake(line, "a hyperedge is not a link; join its ends to a node")
        self._open.append(_Element(tag, attributes, line))

    def _characters(self, text: str) -> None:
        if self._open[-1].tag in _WITH_TEXT:
            self._open[-1].text.append(text)

    def _end(self, _: str) -> None:
        element = self._open.pop()
        if not self._open:
            return
        parent = self._open[-1]
        match element.tag:
            case "data":
                key = element.attributes.get("key", "")
                if text := _text(element):
                    parent.data[self._key_names.get(key, key)] = text
            case "default":
                parent.data["default"] = _text(element)
            case "NodeLabel":  # yEd keeps a node's label inside its drawing.
                if node := self._enclosing("node"):
                    node.data.setdefault("label", _text(element))
            case "EdgeLabel" if edge := self._enclosing("edge"):
                edge.data.setdefault("label", _text(element))
            case "Arrows" if edge := self._enclosing("edge"):
                heads = element.attributes
                edge.arrowheads = heads.get("source", "none"), heads.get("target", "none")
            case "key":
                self._declare(element)
            case "node" if parent.tag == "graph":
                self._add_node(element)
            case "edge" if parent.tag == "graph":
                self._add_edge(element, parent)

    def _enclosing(self, tag: str) -> _Element | None:
        return next((element for element in reversed(self._open) if element.tag == tag), None)

    def _declare(self, element: _Element) -> None:
        """Records a `<key>` element, which gives an attribute's name and its default value."""
        key = element.attributes.get("id", "")
        name = self._key_names[key] = element.attributes.get("attr.name", key)
        for tag, defaults in self._defaults.items():
            if "default" in element.data and element.attributes.get("for", "all") in (tag, "all"):
                defaults[name] = element.data["default"]

    def _data(self, element: _Element) -> dict[str, object]:
        defaults = self._defaults[element.tag]
        self._count(len(defaults))
        return tidy((defaults | element.data).items())

    def _add_node(self, element: _Element) -> None:
        if "id" in element.attributes:
            self._draft.add_vertex(element.attributes["id"], self._data(element), element.line)
        else:
            self._findings.mistake(element.line, "a node needs an id")

    def _add_edge(self, element: _Element, graph: _Element) -> None:
        source, target = element.attributes.get("source"), element.attributes.get("target")
        if source is None or target is None:
            self._findings.mistake(element.line, "an edge needs a source and a target")
            return
        directed = graph.attributes.get("edgedefault") == "directed"
        if "directed" in element.attributes:
            directed = element.attributes["directed"] in ("true", "1")
        edge = Edge(source, target, self._data(element), element.line, directed)
        if directed and element.arrowheads:
            edge = as_drawn(edge, *element.arrowheads)
        self._draft.add_edge(edge)


def _text(element: _Element) -> str:
    """Returns the element's text, stripped only if it spans lines and so may be indented."""
    text = "".join(element.text)
    return text.strip() if "\n" in text else text
