"""One HTML file that holds a result and everything needed to explore it."""

import base64
import hashlib
import html
import json
import zlib
from collections.abc import Sequence
from importlib.resources import files
from string import Template

from roundtable.common.text import printable
from roundtable.report.payload import payload
from roundtable.results.loads import Loads, Matrix, load_links
from roundtable.results.record import Record

_COMMON_SCRIPTS = (
    "dom",
    "network",
    "run",
    "journey",
    "paths",
    "geometry",
    "viewport",
    "drawing",
    "segments",
    "panel",
    "page",
)


def page(result: Record, loads: Loads | None = None) -> str:
    """Links are coloured by the `loads`, or else by those of the topology's own demands."""
    if loads is None and (topology := result.topology).demands:
        loads = load_links(result.routes, Matrix(topology, topology.demands))
    # In base64, no name can end the element that it is in.
    data = zlib.compress(json.dumps(payload(result, loads), separators=(",", ":")).encode())
    scripts = "timeline", "replay", "main"
    return assemble(result.topology.name, scripts, data=base64.b64encode(data).decode())


def assemble(
    title: str,
    scripts: Sequence[str],
    *,
    styles: Sequence[str] = (),
    data: str = "",
    may_connect: bool = False,
) -> str:
    """Returns a page that has these scripts and styles, after those that every page has.

    With `may_connect`, the scripts may send requests to the server that the page came from.
    """
    style = "\n".join(asset(f"{name}.css") for name in ("page", *styles))
    script = "\n".join(asset(f"{name}.js") for name in (*_COMMON_SCRIPTS, *scripts))
    policy = f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}"
    return Template(asset("page.html")).substitute(
        title=html.escape(printable(title)),
        policy=f"{policy}; connect-src 'self'" if may_connect else policy,
        style=style,
        script=script,
        data=data,
    )


def asset(name: str) -> str:
    return (files("roundtable.report") / "assets" / name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    """How a content security policy names the one inline text that it allows."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
