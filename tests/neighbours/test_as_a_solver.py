"""`spsolve` inside libraries that take a solver as a callable, against their own default."""

import numpy as np
import pytest

import ooc_ilu

pytestmark = pytest.mark.usefixtures("one_core")


def test_scikit_fem_solves_a_flow_with_a_mean_pressure():
    import skfem
    from skfem.models import unit_load, vector_laplace
    from skfem.models.general import divergence

    velocity = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementVector(skfem.ElementTriP2()))
    pressure = velocity.with_element(skfem.ElementTriP1())
    B = divergence.assemble(velocity, pressure)
    mean = unit_load.assemble(pressure)[None]
    A = skfem.bmat([[vector_laplace.assemble(velocity), -B.T, None], [-B, None, mean.T], [None, mean, None]], "csr")
    lid = np.zeros(A.shape[0])
    lid[velocity.get_dofs(lambda x: x[1] == 1).all("u^1")] = 1
    system = skfem.condense(A, x=lid, D=velocity.get_dofs())
    np.testing.assert_allclose(skfem.solve(*system, solver=ooc_ilu.spsolve), skfem.solve(*system), atol=1e-9)


def test_felupe_stretches_a_rubber_cube_by_newtons_method():
    felupe = pytest.importorskip("felupe")

    def displacements(**solver):
        field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(felupe.Cube(n=7)), dim=3)])
        _, load_case = felupe.dof.uniaxial(field, move=0.4, clamped=True, return_loadcase=True)
        solid = felupe.SolidBody(felupe.NeoHooke(mu=1, bulk=20), field)
        result = felupe.newtonraphson(items=[solid], verbose=0, **load_case, **solver)
        return result.iterations, result.x[0].values

    (our_steps, ours), (their_steps, theirs) = displacements(solver=ooc_ilu.spsolve), displacements()
    assert our_steps == their_steps > 2
    np.testing.assert_allclose(ours, theirs, atol=1e-12)
