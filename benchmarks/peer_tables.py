"""The tables and the plot that `peers.py` makes of its trials."""

from pathlib import Path
from statistics import median
from typing import TypeAlias

import plotting
from contenders import CONTENDERS
from matplotlib.figure import Figure

Figures: TypeAlias = dict[str, float]
"""What one trial measured. A trial that failed lacks the figures from that point on."""
Network: TypeAlias = dict[str, list[Figures]]
"""The trials on one network, by contender."""
Trials: TypeAlias = dict[str, Network]

OURS = "Roundtable", "Roundtable shared"
TUNED_OSPF = "BIRD tuned", "FRR tuned", "FRR fast hello"
TIMES = {
    "failure": "the busiest link fails",
    "return": "that link returns",
    "router": "the busiest router fails",
}


def values(network: Network, contender: str, measure: str) -> list[float]:
    return [figures[measure] for figures in network.get(contender, []) if measure in figures]


def short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def middle(network: Network, contender: str, measure: str) -> str:
    found = values(network, contender, measure)
    return short(median(found)) if found else ""


def with_range(network: Network, contender: str, measure: str) -> str:
    found = values(network, contender, measure)
    was_tried = any(measure in figures for trials in network.values() for figures in trials)
    failures = len(network.get(contender, [])) - len(found) if was_tried else 0
    if not found:
        return "failed" if failures else ""
    text = short(median(found))
    if len(found) > 1:
        text += f" ({short(min(found))}-{short(max(found))})"
    return f"{text}, {failures} failed" if failures else text


def fastest_peer(network: Network, measure: str) -> str:
    """Returns the tuned OSPF peer with the lowest median, or "" if none has a figure."""
    medians = {who: median(x) for who in TUNED_OSPF if (x := values(network, who, measure))}
    return min(medians, key=medians.get, default="")


def ratio(network: Network, who: str, measure: str, peer: str) -> str:
    ours, theirs = values(network, who, measure), values(network, peer, measure)
    if not ours or not theirs:
        return ""
    if not median(theirs):
        return f"{short(median(ours))} ÷ 0"
    quotient = median(ours) / median(theirs)
    return f"{quotient:.2f}" if quotient >= 0.1 else f"{quotient:.2g}"


def ratios(network: Network, who: str) -> dict[str, str]:
    def to_fastest(measure: str) -> str:
        return ratio(network, who, measure, fastest_peer(network, measure))

    peer = fastest_peer(network, "failure")
    return {
        "Next hops right after the link fails ÷ the faster tuned OSPF peer": to_fastest("failure"),
        "Datagrams lost ÷ the same peer": ratio(network, who, "failure lost", peer),
        "That peer": peer,
        "Next hops right after the link returns ÷ the faster peer then": to_fastest("return"),
        "Next hops right after the router fails ÷ the faster peer then": to_fastest("router"),
        "Time to routes ÷ the fastest tuned OSPF peer": to_fastest("ready"),
        "Memory ÷ FRR tuned": ratio(network, who, "memory", "FRR tuned"),
        "Memory ÷ BIRD tuned": ratio(network, who, "memory", "BIRD tuned"),
    }


def contenders_in(trials: Trials) -> list[str]:
    return [who for who in CONTENDERS if any(who in network for network in trials.values())]


def print_tables(trials: Trials) -> None:
    networks, contenders = list(trials.values()), contenders_in(trials)

    def table(title: str, rows: dict[str, list[str]]) -> None:
        if not any(map(any, rows.values())):
            return
        print(f"\n| {title} | {' | '.join(trials)} |\n{'| --- ' * (1 + len(trials))}|")
        for name, cells in rows.items():
            if any(cells):
                print(f"| {name} | {' | '.join(cells)} |")

    def ranges(contender: str, measure: str) -> list[str]:
        return [with_range(network, contender, measure) for network in networks]

    def medians(contender: str, *measures: str) -> list[str]:
        found = ([middle(x, contender, measure) for measure in measures] for x in networks)
        return [" / ".join(part or "-" for part in parts) if any(parts) else "" for parts in found]

    for who in OURS:
        columns = [ratios(network, who) for network in networks]
        table(f"{who}, medians", {title: [x[title] for x in columns] for title in columns[0]})
    for event, words in TIMES.items():
        rows = {who: ranges(who, event) for who in contenders}
        rows |= {f"{who}, metrics right too": ranges(who, f"{event} last change") for who in OURS}
        table(f"Seconds to right next hops after {words}", rows)
    silence = {who: ranges(who, "silence") for who in contenders}
    table("Seconds to right next hops after the busiest link falls silent", silence)
    lost = [f"{event} lost" for event in TIMES]
    table(
        "Datagrams lost: link fails / returns / router fails",
        {who: medians(who, *lost) for who in contenders},
    )
    table("Seconds to routes at the start", {who: ranges(who, "ready") for who in contenders})
    table(
        "Memory (PSS) in MB / CPU seconds to start",
        {who: medians(who, "memory", "cpu") for who in contenders},
    )


def plot(trials: Trials, path: Path) -> None:
    titles = {"ready": "Routes at the start"}
    titles |= {event: f"Next hops after {words}" for event, words in TIMES.items()}
    contenders, colours = (
        contenders_in(trials),
        dict(zip(CONTENDERS, plotting.COLOURS, strict=True)),
    )
    width = 0.8 / len(contenders)
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (measure, title) in zip(panels.flat, titles.items(), strict=True):
        for place, who in enumerate(contenders):
            found = {
                x + (place + 0.5) * width - 0.4: each
                for x, network in enumerate(trials.values())
                if (each := values(network, who, measure))
            }
            middles, lows, highs = (list(map(f, found.values())) for f in (median, min, max))
            axes.plot(list(found), middles, "o", color=colours[who], label=who)
            axes.vlines(list(found), lows, highs, colours[who])
        for x in range(1, len(trials)):
            axes.axvline(x - 0.5, color="black", alpha=0.25, lw=0.8)
        plotting.tidy(axes)
        axes.set(title=title, ylabel="seconds", xlim=(-0.5, len(trials) - 0.5))
        axes.set_xticks(range(len(trials)), list(trials))
    plotting.save(figure, panels[0, 0], path)
