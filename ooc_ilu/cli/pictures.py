"""The pictures that commands write."""

import numpy as np

from ooc_ilu.arrays import Reals
from ooc_ilu.comparison.trial import Outcome
from ooc_ilu.matrix.files import check_writable, replacing
from ooc_ilu.plot.axes import Axes, literal, require_matplotlib, windowless_axes

_RANGE = 80  # dB below the peak
_MOST_CURVES = 8


def check_picture(path: str) -> None:
    require_matplotlib()
    check_writable(path, (".png", ".svg", ".pdf"))


def save(ax: Axes, path: str) -> None:
    with replacing(path) as partial:
        ax.figure.savefig(partial, dpi=120)


def draw_convergence(path: str, outcomes: list[Outcome], title: str) -> None:
    """Against products, as a step costs several in some methods; and against time, as a step is more than those."""
    by_products = windowless_axes(columns=2)
    by_time = by_products.figure.axes[1]
    for number, outcome in enumerate(outcome for outcome in outcomes if outcome.residuals):
        style, steps = ("-", "--", ":")[number // 10 % 3], len(outcome.residuals)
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


def draw_angles(path: str, theta: Reals, phi: Reals, decibels: Reals, label: str, title: str) -> None:
    """Curves along the angle that has more values; or a map, if both have many."""
    ax, grid = windowless_axes(), decibels.reshape(len(theta), len(phi))
    floor = np.max(grid, where=np.isfinite(grid), initial=-300) - _RANGE
    (across, others), (along, angles) = sorted([("θ", theta), ("φ", phi)], key=lambda axis: len(axis[1]))
    rows = np.maximum(grid if along == "φ" else grid.T, floor)
    if len(others) > _MOST_CURVES:
        ax.figure.colorbar(ax.pcolormesh(angles, others, rows, shading="nearest"), label=label)
        ax.set_ylabel(f"{across} (degrees)")
    else:
        for other, row in zip(others, rows, strict=True):
            ax.plot(angles, row, marker="." if len(angles) < 40 else "", label=f"{across} = {other:g}°")
        ax.set(ylabel=label, xmargin=0.01)
        ax.grid(alpha=0.3)
        ax.legend()
    ax.set(xlabel=f"{along} (degrees)", title=literal(title))
    save(ax, path)
