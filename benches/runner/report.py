"""The results as a Markdown table and an SVG chart."""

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


def _ratio(server, baseline):
    """The median over rounds, each against the same round of the baseline: a machine's speed
    drifts more between rounds than within one."""
    pairs = list(zip(server.get("rounds", []), baseline.get("rounds", [])))
    return median(own["cost"] / other["cost"] for own, other in pairs) if pairs else None


def _verdict(row, results):
    first, *others = results[row.key]["servers"].values()
    ratios = [_ratio(first, other) for other in others[: None if row.against_all else 1]]
    target, reached = row.target, None if None in ratios else max(ratios)
    if isinstance(target, str):
        target = _ratio(*list(results[target]["servers"].values())[:2]) if target in results else None
    if row.load.unit == "B":
        shown, reached = f"{target:,} B", _median(first, "cost")
    else:
        shown = _shown(target, "{:.2f}")
    if target is None or reached is None:
        return shown
    return f"{shown}, {'met' if reached <= target else '**missed**'}"


def _shown(value, form):
    return "" if value is None else form.format(value)


def _cost(row, server):
    return _shown(_median(server, "cost"), "{:,.0f} B" if row.load.unit == "B" else "{:,.2f} µs")


def markdown(results):
    lines = [
        "| Workload | Server | Cost of each | Ratio | Target | Each second | p99 |",
        "|---|---|--:|--:|---|--:|--:|",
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
                "" if at else _verdict(row, results),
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
    crates = ["hyper", "tokio", "actix-web", "axum", "fastwebsockets", "may_minihttp", "rustls"]
    programs = {"rustc": "-V", "java": "-version", "nginx": "-v", "h2o": "-v", "wrk": "-v", "h2load": "--version"}
    versions = [f"{name} {locked[name]}" for name in crates]
    versions += [f"Netty {jar.stem.split('-')[-1]}" for jar in setup.netty_jars().glob("netty-common-*")]
    versions += filter(None, (_version(*entry) for entry in programs.items()))
    methods = {
        f"{len(server['rounds'])} rounds of {result['seconds']} s"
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
