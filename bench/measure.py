"""One method on one case: its factorization, its apply, and a solve."""

import os
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from statistics import median
from typing import Any

import numpy as np

import ooc_ilu
from bench.cases import Case
from bench.peers import RunningPeer, start
from ooc_ilu.arrays import Array
from ooc_ilu.runtime.threads import serial_blas

TIME_LIMIT = 600.0
MEMORY_LIMIT = "12GB"


@dataclass
class Row:
    peer: str
    options: dict[str, Any]
    failure: str | None = None
    factor_times: list[float] = field(default_factory=list)
    peak_bytes: int = 0  # while factoring
    factor_bytes: int = 0
    apply_seconds: float = 0.0
    apply_32_seconds: float = 0.0
    residuals: list[float] = field(default_factory=list)
    solve_times: list[float] = field(default_factory=list)
    product_times: list[float] = field(default_factory=list)  # of a step without its apply, in each solve
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def factor_seconds(self) -> float:
        return median(self.factor_times) if self.factor_times else np.inf

    @property
    def solve_seconds(self) -> float:
        return median(self.solve_times) if self.solve_times else np.inf

    @property
    def product_seconds(self) -> float:
        return median(self.product_times) if self.product_times else np.inf

    def steps(self, rtol: float) -> float:
        return next((step for step, residual in enumerate(self.residuals) if residual <= rtol), np.inf)


def measure(
    row: Row,
    case: Case,
    system: tuple[Any, Array] | None = None,
    rtol: float = 0,
    time_limit: float = TIME_LIMIT,
    applies: bool = True,
) -> Row:
    """Factor once more in a new process. With a system, also solve it, and with `applies` time those first.

    `time_limit` bounds the factorization and the applies of the solve together.
    """
    os.sync()  # no peer pays for another's writes
    options = {**row.options, "coords": str(case.coords)} if row.peer == "ooc-ilu" else row.options
    with start(row.peer, case.near, time_limit=time_limit, memory_limit=MEMORY_LIMIT, **options) as peer:
        row.failure = peer.failure
        if not peer.failure:
            row.factor_times.append(peer.factor_seconds)
            row.peak_bytes = peer.factor_peak_bytes
            row.factor_bytes = peer.factor_bytes
            row.details = peer.details
            if system is not None:
                if applies:
                    _time_applies(row, peer, system[1])
                try:
                    _solve(row, peer, *system, rtol, time_limit - peer.factor_seconds)
                except TimeoutError:
                    row.failure = f"over {time_limit:.0f} s"
    return row


def _time_applies(row: Row, peer: RunningPeer, b: Array) -> None:
    def seconds(B: Array) -> float:
        peer.apply(B)
        return peer.apply_seconds

    small = len(b) < 10**5
    B = np.random.default_rng(0).standard_normal((len(b), 32 if small else 1))
    seconds(B[:, 0])  # warms the caches
    if small:
        pairs = [(seconds(B[:, 0]), seconds(B)) for _ in range(7 if row.peer == "ooc-ilu" else 3)]
        row.apply_32_seconds = median(many for _, many in pairs)
    row.apply_seconds = median(seconds(B[:, 0]) for _ in range(9 if small else 3))


def _solve(row: Row, peer: RunningPeer, A: Any, b: Array, rtol: float, time_limit: float) -> None:
    """The peer is paused between its applies, or its idle threads would take the cores from the product.

    The pipes to the child are ours, not the peer's, so their time is taken out.
    """
    applies: list[float] = []
    calls: list[float] = []

    def apply(x: Array) -> Array:
        began = time.perf_counter()
        pause.close()
        y = peer.apply(x)
        pause.enter_context(peer.paused())
        applies.append(peer.apply_seconds)
        calls.append(time.perf_counter() - began)
        if sum(applies) > time_limit:
            raise TimeoutError
        return y

    with serial_blas(), ExitStack() as pause:
        began = time.perf_counter()
        row.residuals = ooc_ilu.solve(A, b, M=apply, rtol=rtol, maxiter=300, memory="8GB").residuals.tolist()
        outside = time.perf_counter() - began - sum(calls)
    row.solve_times.append(outside + sum(applies))
    row.product_times.append(outside / len(applies))
