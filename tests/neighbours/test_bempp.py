import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def serial_kernels(monkeypatch):
    """Numba takes far longer to make Bempp's loops parallel than to run them on one thread."""
    numba = pytest.importorskip("numba")
    jit = numba.jit
    monkeypatch.setattr(numba, "jit", lambda *given, **options: jit(*given, **options | {"parallel": False}))


@pytest.mark.usefixtures("serial_kernels", "one_core")
def test_the_example_solves_bempps_own_system_in_fewer_steps():
    pytest.importorskip("bempp_cl")
    names = runpy.run_path(Path(__file__).parents[2] / "examples" / "bempp_efie.py")
    Z, b, plain, result = (names[name] for name in ("Z", "b", "plain", "result"))
    assert plain.converged
    assert np.linalg.norm(Z @ names["current"].coefficients - b) <= 1e-5 * np.linalg.norm(b)
    assert result.iterations < plain.iterations / 2
