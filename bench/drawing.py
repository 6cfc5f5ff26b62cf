"""The picture of bench.speed: each peer's figure as a multiple of ours."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench.measure import Row


def draw(results: dict[str, list[Row]], tolerances: dict[str, float], path: Path) -> None:
    measures: dict[str, Callable[[Row, float], float]] = {
        "factor time": lambda row, _: row.factor_seconds,
        "apply time": lambda row, _: row.apply_seconds,
        "peak memory": lambda row, _: row.peak_bytes,
        "factor size": lambda row, _: row.factor_bytes,
        "steps": lambda row, rtol: row.steps(rtol),
        "time to a solution": lambda row, rtol: row.factor_seconds + row.solve_seconds + 0 * row.steps(rtol),
    }
    figure = Figure(figsize=(11, 6), layout="constrained")
    results = {name: [row for row in rows if row.failure != "not run"] for name, rows in results.items()}
    peers = [row.peer for row in next(iter(results.values()))[1:]]
    for axes, (title, value) in zip(figure.subplots(2, 3, sharey=True).flat, measures.items(), strict=True):
        for k, (peer, marker) in enumerate(zip(peers, "osD^vP", strict=False), start=1):
            ratios = [
                np.nan if rows[k].failure else value(rows[k], tolerances[name]) / value(rows[0], tolerances[name])
                for name, rows in results.items()
            ]
            axes.plot(ratios, np.arange(len(results)) + 0.12 * (k - 3), marker, label=peer, markersize=5)
        axes.axvline(1, color="black", linewidth=1)
        axes.set(title=title, xscale="log", yticks=range(len(results)), yticklabels=list(results))
        axes.xaxis.set_major_formatter("{x:g}×")
        axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}×" if f"{x:e}"[0] in "25" and x > 0.1 else "")
        axes.tick_params(axis="x", which="both", labelsize=8)
        axes.set_xlim(min(axes.get_xlim()[0], 0.45), max(axes.get_xlim()[1], 2.2))
        axes.set_ylim(len(results) - 0.5, -0.5)
        axes.grid(axis="x", which="both", alpha=0.2)
    figure.suptitle("Each peer ÷ ooc-ilu: right of the line we are ahead. No mark: it failed or ran out of time.")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(peers))
    figure.savefig(path, dpi=90)
