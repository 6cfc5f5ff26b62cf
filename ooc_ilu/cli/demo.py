"""`demo`: a plane wave on a conducting sphere, from the mesh to the radar cross section."""

import sys
import tempfile
import time
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import ooc_ilu
from ooc_ilu.cli.cap import Cap
from ooc_ilu.cli.report import Report
from ooc_ilu.cli.solve import NOT_CONVERGED
from ooc_ilu.krylov.reasons import complaint_of
from ooc_ilu.runtime.memory import MB, peak_resident, require

_DIAMETER, _DIVISIONS = 2.0, 20  # in wavelengths, meshed at about a tenth of one
_LEVELS, _RTOL = 8, 1e-3
_PROBLEM = 160 * MB  # the modules, the full matrix and the near field
_ENGINE = 64 * MB
_PAPER: dict[str, Any] = {"form": "inverse", "tau1": 0.01, "tau2": 0.02}  # as Heldring, Rius and Ligthart took them


def demo(arguments: Namespace, cap: Cap) -> Report:
    cap.take(_PROBLEM)
    require(_ENGINE, cap.left, "the demo")
    from ooc_ilu import em

    start = time.perf_counter()
    shown = sys.stderr.isatty()
    efie = em.Efie(em.sphere(_DIAMETER, _DIVISIONS), wavelength=1.0)
    near = efie.near_field()
    A = efie.packed()
    b = efie.plane_wave()
    options: dict[str, Any] = {"coords": efie.coords, "blocks": _LEVELS, "memory": cap.left // 2 + _ENGINE // 2}
    plan = asdict(ooc_ilu.plan(near, **options))

    def steps(M: ooc_ilu.Preconditioner | None) -> ooc_ilu.SolveResult:
        return ooc_ilu.solve(A, b, M=M, rtol=_RTOL, memory=cap.left // 2, progress=shown)

    with tempfile.TemporaryDirectory(prefix="ooc-ilu-") as folder:
        P = ooc_ilu.factor(near, Path(folder, "sphere.zarr"), progress=shown, **options)
        result = steps(P)
        info = P.info
        del P
        P = ooc_ilu.factor(near, Path(folder, "inverse.zarr"), progress=shown, **options, **_PAPER)
        plain, inverse = steps(None), steps(P)

    theta = np.arange(181.0)
    phi = np.array([[0.0], [90.0]])
    error = 10 * np.log10(efie.rcs(result.x, theta, phi) / em.mie_rcs(_DIAMETER, 1.0, theta, phi))
    fields = {
        "problem": f"a sphere {_DIAMETER:g} wavelengths across, solved to a residual of {_RTOL:g}",
        "plan": {key: plan[key] for key in ("n", "matrix_entries", "form", "levels", "tau1", "tau2", "disk_bytes")},
        "memory": cap.total,
        "peak_memory": peak_resident(),
        "store_size_bytes": info.disk_bytes,
        "steps_without_preconditioner": plain.iterations,
        "steps_with_preconditioner": result.iterations,
        "inverse_form_of_the_paper": {
            **{key: _PAPER[key] for key in ("tau1", "tau2")},
            "store_size_bytes": P.info.disk_bytes,
            "steps": inverse.iterations,
        },
        "mean_rcs_error_against_mie_db": float(abs(error).mean()),
        "seconds": time.perf_counter() - start,
    }
    return Report(fields) if result.converged else Report(fields, NOT_CONVERGED, complaint_of(result.reason))
