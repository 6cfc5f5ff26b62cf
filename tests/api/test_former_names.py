"""What the first release pickled, or named in an `__all__`, is still there."""

import importlib
import pickle
from pathlib import Path

import numpy as np
import pytest

import ooc_ilu
from ooc_ilu import em


def test_its_pickles(tmp_path):
    old = pickle.loads((Path(__file__).parent / "pickles-1" / "objects.pickle").read_bytes())
    efie, Z, x = old["efie"], old["dense"], np.ones(len(old["dense"]))
    assert isinstance(efie, em.Efie) and isinstance(old["mesh"], em.Mesh) and "triangles" in repr(old["mesh"])
    assert np.allclose(efie.dense(), Z, rtol=1e-12, atol=0) and np.allclose(old["packed"] @ x, Z @ x, rtol=1e-5)
    assert old["source"].rows(np.arange(2)).nnz and old["cfie"].dense().shape == (12, 12)
    assert all(efie.pattern(x, old[name], 0) > 0 for name in ("dipole", "feed"))
    assert em.Solver(efie, tmp_path).solve(efie.plane_wave()).converged
    assert "5 unknowns" in repr(old["plan"]) and old["plan"]._repr_html_() and old["result"].converged
    assert old["error"].least == 2 and np.allclose(old["sai"] @ np.ones(5), 0.5)
    assert old["functions"][:2] == [ooc_ilu.factor, ooc_ilu.plan]


@pytest.mark.parametrize(
    ("module", "names"),
    [("em.multipole", "DIGITS Kernel Multipole"), ("em.mesh_files", "UNITS VTK_SUFFIXES read_mesh write_currents")],
)
def test_its_modules(module, names):
    assert importlib.import_module(f"ooc_ilu.{module}").__all__ == names.split()
    assert em.multipole.Multipole and callable(em.reflector)
