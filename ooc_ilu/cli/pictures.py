"""The pictures that commands write."""

from argparse import Namespace
from typing import Any

import numpy as np

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.comparison.trial import Measurement
from ooc_ilu.matrix.files import check_writable, replacing
from ooc_ilu.plot import antennas, meshes
from ooc_ilu.plot.axes import Axes, literal, require_matplotlib, windowless_axes, windowless_figure
from ooc_ilu.runtime.memory import MB

BYTES = 60 * MB  # matplotlib and a picture
_BYTES_PER_VALUE = 150
_SUFFIXES = (".png", ".svg", ".pdf")
_RANGE = 80  # dB below the peak
_MOST_CURVES = 8
_LINE_STYLES = "-", "--", "-.", ":"


def bytes_for(values: int) -> int:
    """What a picture of so many values takes."""
    return BYTES + _BYTES_PER_VALUE * values


def check_picture(path: str) -> None:
    require_matplotlib()
    check_writable(path, _SUFFIXES)


def output(arguments: Namespace) -> tuple[str, str | None, tuple[str, ...]]:
    if arguments.plot is not None:
        require_matplotlib()
    return "--plot", arguments.plot, _SUFFIXES


def save(ax: Axes, path: str) -> None:
    with replacing(path) as partial:
        ax.figure.savefig(partial, dpi=120, bbox_inches="tight")


def draw_convergence(path: str, outcomes: list[Measurement], title: str) -> None:
    """The residuals against products, as a step costs several in some methods, and against time."""
    by_products = windowless_axes(columns=2)
    by_time = by_products.figure.axes[1]
    for number, outcome in enumerate(outcome for outcome in outcomes if outcome.residuals):
        style = ("-", "--", ":")[number // 10 % 3]
        steps = len(outcome.residuals)
        label = f"{outcome.method}, {outcome.preconditioner}"
        by_products.semilogy(np.linspace(0, outcome.products or 0, steps), outcome.residuals, style, label=label)
        seconds = np.linspace(outcome.setup_seconds or 0, outcome.total_seconds or 0, steps)
        by_time.semilogy(seconds, outcome.residuals, style)
    by_products.set(xlabel="products with A", ylabel="‖b − A x‖ / ‖b‖")
    by_time.set(xlabel="seconds, with the set-up", xlim=(0, None))
    for ax in (by_products, by_time):
        ax.grid(alpha=0.3)
    by_products.figure.suptitle(literal(title))
    if by_products.lines:
        by_products.figure.legend(loc="outside lower center", ncols=4, fontsize="small")
    save(by_products, path)


def draw_table(
    path: str, frequencies: Reals, theta: Reals, phi: Reals, columns: dict[str, Reals], label: str, title: str
) -> None:
    """Curves along the axis that has most values; or a map of each column, if the others have many too."""
    scale, unit = antennas.frequency_unit(frequencies)
    axes = [("frequency", f" {unit}", frequencies / scale), ("θ", "°", theta), ("φ", "°", phi)]
    order = sorted(range(3), key=lambda i: len(axes[i][2]))
    if len(frequencies) > 1 and len(theta) * len(phi) * len(columns) <= _MOST_CURVES:
        order = [*(i for i in order if i), 0]
    across, along = axes[order[1]], axes[order[2]]
    grids = np.reshape(list(columns.values()), (-1, len(frequencies), len(theta), len(phi)))
    peak = np.max(grids, where=np.isfinite(grids), initial=-300)
    grids = np.maximum(grids, peak - _RANGE).transpose(0, *np.add(order, 1))

    def named(*indices: int) -> list[str]:
        return [
            f"{axes[i][0]} = {axes[i][2][j]:g}{axes[i][1]}"
            for i, j in zip(order, indices, strict=False)
            if i or len(frequencies) > 1
        ]

    def heading(axis: tuple[str, str, Reals]) -> str:
        return f"{axis[0]} ({axis[1].strip().replace('°', 'degrees')})"

    figure = windowless_figure(8, 4.5)
    if grids[0, ..., 0].size > _MOST_CURVES:
        limits = {"vmin": np.nanmin(grids), "vmax": np.nanmax(grids)} if np.isfinite(grids).any() else {}
        shape = (2, 2) if len(columns) > 2 else (1, len(columns))
        for number, (name, grid) in enumerate(zip(columns, grids, strict=True), 1):
            ax = figure.add_subplot(*shape, number, xlabel=heading(along), ylabel=heading(across))
            # As vectors, each cell would take a path of its own.
            cells = ax.pcolormesh(along[2], across[2], grid[0], shading="nearest", rasterized=True, **limits)
            figure.colorbar(cells, label=label)
            maps = f"1 of {len(grid)} maps" if len(grid) > 1 else ""
            ax.set_title(", ".join(filter(None, [name, *named(0), maps])), fontsize="medium")
    else:
        ax = figure.add_subplot(xlabel=heading(along), ylabel=label, xmargin=0.01)
        for number, (name, grid) in enumerate(zip(columns, grids, strict=True)):
            for index in np.ndindex(grid.shape[:2]):
                legend = ", ".join(filter(None, [name, *named(*index)]))
                marker = "." if len(along[2]) < 40 else ""
                ax.plot(along[2], grid[index], linestyle=_LINE_STYLES[number], marker=marker, label=legend)
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small", ncols=1 + len(ax.lines) // 9)
    figure.suptitle(literal(title), wrap=True)
    save(ax, path)


def draw_antenna(
    path: str, frequencies: Reals, s: Array, theta: Reals, phi: Reals, gain: Reals, best: float, title: str
) -> None:
    """S, its Smith chart, and cuts of the `gain`, which is (theta, phi) in dBi at the frequency `best`."""
    figure = windowless_figure(13, 4.8)
    scale, unit = antennas.frequency_unit(frequencies)
    antennas.s_parameters(frequencies, s, figure.add_subplot(131))
    antennas.smith(frequencies, s, figure.add_subplot(132))
    is_conical = len(phi) > len(theta) and np.ptp(phi) > 0 and len(theta) <= _MOST_CURVES
    along, across = ("φ", "θ") if is_conical else ("θ", "φ")
    angles, others = (phi, theta) if is_conical else (theta, phi)
    rows = gain if is_conical else gain.T
    shown = np.unique(np.linspace(0, len(others) - 1, 5).round().astype(int))
    ax = antennas.polar(
        angles, {f"{across} = {others[i]:g}°": rows[i] for i in shown}, figure.add_subplot(133, projection="polar")
    )
    ax.get_legend().set_title(antennas.left_out(len(shown), len(others)))
    ax.set_title(f"gain (dBi) against {along}, at {best / scale:.5g} {unit}", fontsize="medium")
    figure.suptitle(literal(title), wrap=True)
    save(ax, path)


def draw_mesh(path: str, surface: Any, faults: dict[str, Reals], title: str) -> None:
    ax = meshes.mesh(surface, faults, windowless_figure(8, 6.5).add_subplot(projection="3d"))
    ax.figure.suptitle(literal(title), wrap=True)
    save(ax, path)
