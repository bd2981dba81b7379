"""One HTML file that plots what flows and links carried during a play. It has no script."""

import html
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from string import Template
from typing import TypeAlias

from roundtable.common.text import printable, rate_in_words
from roundtable.report.page import asset
from roundtable.results.series import Sample

_Points: TypeAlias = list[tuple[float, float]]
_LEFT, _RIGHT, _TOP, _BOTTOM = 90, 940, 22, 222
_MOST_LINES = 8


def charts_page(samples: Sequence[Sample], marks: Sequence[tuple[float, str]]) -> str:
    """`marks` has the time and the words of each event that is to be marked."""
    end = max([*(sample.time for sample in samples), *(at for at, _ in marks), 1])
    flows, links = ([x for x in samples if x.kind == kind] for kind in ("flow", "link"))
    charts = [
        ("Flows, as they arrived", _lines(flows, lambda x: x.rate), rate_in_words),
        ("The busiest links", _lines(links, lambda x: x.rate), rate_in_words),
        ("Packets that found a queue full", _lines(links, lambda x: x.drops or 0), "{:,g}".format),
    ]
    body = [part for each in charts for part in _chart(*each, end, [at for at, _ in marks])]
    events = "".join(f"<li>At {at:g} s: {_text(words)}</li>" for at, words in marks)
    return Template(asset("charts.html")).substitute(charts="\n".join(body), events=events)


def _lines(samples: Sequence[Sample], value: Callable[[Sample], float]) -> dict[str, _Points]:
    """Returns the lines by their labels, with the highest first. Any that is all 0 is left out."""
    lines: dict[str, _Points] = {}
    for each in samples:
        label = f"{each.source} → {each.target}" + (f" ({each.name})" if each.name else "")
        lines.setdefault(label, []).append((each.time, value(each)))
    sums = {label: sum(y for _, y in points) for label, points in lines.items()}
    return {label: lines[label] for label in sorted(lines, key=lambda x: -sums[x]) if sums[label]}


def _chart(
    title: str,
    lines: Mapping[str, _Points],
    spell: Callable[[float], str],
    end: float,
    marks: Sequence[float],
) -> Iterator[str]:
    yield f"<h2>{title}</h2>"
    if not (shown := dict([*lines.items()][:_MOST_LINES])):
        yield "<p>There were none.</p>"
        return
    levels = _ticks(max(y for points in shown.values() for _, y in points))

    def x(time: float) -> str:
        return f"{_LEFT + (_RIGHT - _LEFT) * time / end:.1f}"

    def y(value: float) -> str:
        return f"{_BOTTOM - (_BOTTOM - _TOP) * value / levels[-1]:.1f}"

    yield f'<svg viewBox="0 0 960 246" role="img" aria-label="{title}">'
    for level in levels:
        yield f'<path class="grid" d="M{_LEFT} {y(level)}H{_RIGHT}"/>'
        yield f'<text class="level" x="{_LEFT - 8}" y="{y(level)}">{spell(level)}</text>'
    for time in (time for time in _ticks(end) if time <= end):
        yield f'<text x="{x(time)}" y="{_BOTTOM + 18}">{time:g} s</text>'
    for at, together in groupby(enumerate(marks, 1), lambda mark: mark[1]):
        numbers = ", ".join(str(number) for number, _ in together)
        yield f'<path class="event" d="M{x(at)} {_TOP - 6}V{_BOTTOM}"/>'
        yield f'<text x="{x(at)}" y="{_TOP - 10}">{numbers}</text>'
    for colour, points in enumerate(shown.values()):
        listed = " ".join(f"{x(time)},{y(value)}" for time, value in points)
        yield f'<polyline class="c{colour}" points="{listed}"/>'
    yield "</svg><p>"
    yield from (
        f'<span class="c{colour}">{_text(label)}</span>' for colour, label in enumerate(shown)
    )
    yield (
        f"and {len(lines) - len(shown):,} more, not drawn</p>"
        if len(lines) > len(shown)
        else "</p>"
    )


def _ticks(most: float) -> list[float]:
    """Returns round numbers from 0 up to `most`, or just beyond it."""
    decade = 10.0 ** math.floor(math.log10(most / 5))
    step = next(size * decade for size in (1, 2, 5, 10) if 6 * size * decade >= most)
    return [index * step for index in range(math.ceil(most / step) + 1)]


def _text(words: str) -> str:
    return html.escape(printable(words))
