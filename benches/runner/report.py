"""The results as a Markdown table and an SVG chart, and a verdict on each target."""

import os
import platform
import re
import subprocess
from html import escape
from pathlib import Path
from statistics import median

from . import setup
from .rows import ROWS


def _median(server, figure):
    values = [sample[figure] for sample in server.get("rounds", []) if sample.get(figure) is not None]
    return median(values) if values else None


def _ratio(server, baseline, figure="cost"):
    """The median over rounds, each against the same round of the baseline: a machine's speed
    drifts more between rounds than within one."""
    pairs = zip(server.get("rounds", []), baseline.get("rounds", []))
    ratios = [own[figure] / other[figure] for own, other in pairs if own.get(figure) and other.get(figure)]
    return median(ratios) if ratios else None


def _worst_ratio(row, results, figure="cost"):
    servers = results[row.key]["servers"]
    ratios = [_ratio(servers[row.servers[0].name], servers[rival.name], figure) for rival in row.rivals()]
    return None if None in ratios else max(ratios)


def _judged(reached, target, form="{:.2f}"):
    if reached is None or target is None:
        return "not measured"
    return f"{form.format(reached)} of {form.format(target)}, {'met' if reached <= target else '**missed**'}"


def verdicts(results):
    """What each row has reached of its target. A p99 may be no worse than that of an outside peer."""
    lines = ["| Row | Cost | p99 |", "|---|---|---|"]
    for key, result in results.items():
        row, target = ROWS[key], ROWS[key].target
        if isinstance(target, str):
            target = _worst_ratio(ROWS[target], results) if target in results else None
        if row.load.unit == "B":
            cost = _judged(_median(result["servers"][row.servers[0].name], "cost"), target, "{:,.0f} B")
        else:
            cost = _judged(_worst_ratio(row, results), target)
        p99 = None if row.servers[1].is_ours else _worst_ratio(row, results, "p99")
        lines.append(f"| {key} | {cost} | {_judged(p99, 1) if p99 else ''} |")
    return "\n".join([*lines, ""])


def _shown(value, form):
    return "" if value is None else form.format(value)


def _cost(row, server):
    return _shown(_median(server, "cost"), "{:,.0f} B" if row.load.unit == "B" else "{:,.2f} µs")


def markdown(results):
    lines = [
        "| Workload | Server | Cost of each | Ratio | Each second | p99 |",
        "|---|---|--:|--:|--:|--:|",
    ]
    for key, result in results.items():
        row, servers = ROWS[key], result["servers"]
        baseline = list(servers.values())[1]
        for at, (name, server) in enumerate(servers.items()):
            absence = "".join(f"{why}: {server[why]}" for why in ("skipped", "void") if why in server)
            p99 = _median(server, "p99")
            cells = [
                "" if at else row.title,
                name if at else f"**{name}**",
                " ".join(absence.replace("|", "/").split()) or _cost(row, server),
                _shown(_ratio(server, baseline), "{:.2f}"),
                _shown(_median(server, "rate"), "{:,.0f}"),
                _shown(p99 and p99 / 1000, "{:,.1f} ms"),
            ]
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join([*lines, "", _conditions(results), ""])


def _version(name, flag):
    try:
        done = subprocess.run([setup.program(name), flag], capture_output=True, text=True)
    except setup.Unavailable:
        return None
    version = re.search(r"\d+\.\d+[\d.]*", done.stdout + done.stderr)
    return version and f"{name} {version[0]}"


def _conditions(results):
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    locked = dict(re.findall(r'name = "(.*)"\nversion = "(.*)"', (setup.PEERS / "Cargo.lock").read_text()))
    crates = ["hyper", "tokio", "actix-web", "axum", "fastwebsockets", "may_minihttp", "ntex", "h3", "quinn", "rustls"]
    programs = {"rustc": "-V", "java": "-version", "nginx": "-v", "h2o": "-v", "haproxy": "-v", "redis-server": "-v", "wrk": "-v", "h2load": "--version"}
    versions = [f"{name} {locked[name]}" for name in crates]
    versions += [f"Netty {jar.stem.split('-')[-1]}" for jar in setup.netty_jars().glob("netty-common-*")]
    versions += filter(None, (_version(*entry) for entry in programs.items()))
    methods = {
        f"{len(server['rounds'])} rounds of {result['seconds']:g} s"
        for result in results.values()
        for server in result["servers"].values()
        if "rounds" in server
    }
    return (
        f"The cost is the server's CPU time, or its memory; lower is better. Ratios are to the second server of each workload. "
        f"Medians of {' or '.join(sorted(methods)) or 'no rounds'}, on {os.cpu_count()} cores of "
        f"{model[1] if model else platform.machine()}, Linux {platform.release().split('-')[0]}. {', '.join(versions)}."
    )


def chart(results):
    """A group of bars for each workload, each group on its own scale."""
    left, span, step, top, shapes = 330, 330, 18, 44, []

    def text(x, y, content, attributes=""):
        shapes.append(f'<text x="{x:.0f}" y="{y}" {attributes}>{escape(content)}</text>')

    text(12, 24, "Server CPU time for each request, or memory for each connection. Shorter is better.", 'font-weight="bold"')
    for key, result in results.items():
        row, servers = ROWS[key], result["servers"]
        costs = {name: cost for name, server in servers.items() if (cost := _median(server, "cost"))}
        for at, (name, cost) in enumerate(costs.items()):
            width, is_ours = span * cost / max(costs.values()), name == next(iter(servers))
            if not at:
                text(12, top + 11, row.title, 'font-weight="bold"')
            text(left - 8, top + 11, name, 'text-anchor="end"')
            fill = "#1f6feb" if is_ours else "#afb8c1"
            shapes.append(f'<rect x="{left}" y="{top}" width="{width:.0f}" height="14" fill="{fill}"/>')
            text(left + width + 6, top + 11, _cost(row, servers[name]))
            top += step
        top += 10 if costs else 0
    size = f'width="{left + span + 90}" height="{top}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12" fill="#1f2328">'
    return "\n".join([head, f'<rect {size} fill="#fff"/>', *shapes, "</svg>", ""])
