"""Matrices of millions of unknowns. The unstructured ones need Gmsh and scikit-fem."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp

from ooc_ilu import gallery
from ooc_ilu.arrays import Array, Sparse

Case = tuple[Sparse, Array | None]  # with the point of each node, if its unknowns are displacements
_LAME = 1.5  # over the shear modulus, for a Poisson's ratio of 0.3


def block(cells: int) -> Case:
    """An elastic block of 2 × 1 × 1 in trilinear bricks, clamped at one end. Its integrals are products along axes."""

    def along(count: int, derivatives: tuple[bool, bool]) -> Sparse:
        """∫ v u on a line of unit cells, with the test function, the trial function or both differentiated."""
        value = sp.eye_array(count, count + 1) / 2 + sp.eye_array(count, count + 1, k=1) / 2
        slope = sp.eye_array(count, count + 1, k=1) - sp.eye_array(count, count + 1)
        test, trial = (slope if is_derived else value for is_derived in derivatives)
        return sp.csr_array(test.T @ trial + (not any(derivatives)) * slope.T @ slope / 12)

    def slab(planes: slice) -> Sparse:
        """The rows of some planes of nodes: all at once would take several times the memory."""
        unit = np.eye(3)
        rows = 0
        for i, j in product(range(3), repeat=2):
            x, y, z = (along(count, (axis == i, axis == j)) for axis, count in enumerate((2 * cells, cells, cells)))
            moduli = _LAME * np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i]) + (i == j) * unit
            rows = rows + sp.kron(sp.kron(x[planes, 1:], sp.kron(y, z), "csr"), sp.csr_array(moduli), "csr")
        rows = sp.csr_array(rows)
        rows.data[abs(rows.data) < 1e-14] = 0
        rows.eliminate_zeros()
        return sp.csr_array((rows.data.copy(), rows.indices.astype(np.int32), rows.indptr.astype(np.int32)), rows.shape)

    A = sp.vstack([slab(slice(first, first + 8)) for first in range(1, 2 * cells + 1, 8)], format="csr")
    return A, np.indices((2 * cells, cells + 1, cells + 1)).reshape(3, -1).T.astype(float)


def _meshed(build: Callable[[Any], object], size: float, finest: float | None = None) -> Any:
    """Tetrahedra of this size, or as fine as `finest` where the surface is curved."""
    import gmsh
    import skfem

    gmsh.initialize()
    options = {"General.Terminal": 0, "Mesh.Algorithm3D": 10, "Mesh.MeshSizeMax": size}
    if finest:
        options |= {"Mesh.MeshSizeMin": finest, "Mesh.MeshSizeFromCurvature": 180}
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    build(gmsh.model.occ)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(3)
    tags, points, _ = gmsh.model.mesh.getNodes()
    used, corners = np.unique(gmsh.model.mesh.getElementsByType(4)[1], return_inverse=True)
    gmsh.finalize()
    by_tag = np.argsort(tags)
    points = points.reshape(-1, 3)[by_tag[tags[by_tag].searchsorted(used)]]
    return skfem.MeshTet(points.T.copy(), corners.reshape(-1, 4).T.copy())


def _assembled(
    mesh: Any, element: Any, order: int, form: Callable[..., Any], is_held: Callable[[Array], Array]
) -> Case:
    import skfem

    A = 0
    for cells in np.array_split(np.arange(mesh.nelements), -(-mesh.nelements // 200_000)):
        basis = skfem.Basis(mesh, element, intorder=order, elements=cells)
        A = A + skfem.BilinearForm(form).assemble(basis)
    free = np.flatnonzero(~is_held(basis.doflocs))
    return sp.csr_array(A)[free][:, free], basis.doflocs.T[free]


def flange(size: float = 0.028) -> Case:
    """A pipe's flange with four bolt holes, in quadratic tetrahedra, held at the pipe's end."""
    import skfem
    from skfem.helpers import ddot, div, sym_grad

    def build(occ: Any) -> None:
        body, _ = occ.fuse(
            [(3, occ.addCylinder(0, 0, 0, 0, 0, 0.3, 0.8))], [(3, occ.addCylinder(0, 0, 0, 0, 0, 0.8, 0.45))]
        )
        bolts = [(3, occ.addCylinder(x, y, 0, 0, 0, 1, 0.07)) for x, y in product((-0.45, 0.45), repeat=2)]
        occ.cut(body, [*bolts, (3, occ.addCylinder(0, 0, 0, 0, 0, 1, 0.2))])

    def energy(u: Any, v: Any, _: Any) -> Any:
        return _LAME * div(u) * div(v) + 2 * ddot(sym_grad(u), sym_grad(v))

    element = skfem.ElementVector(skfem.ElementTetP2())
    A, points = _assembled(_meshed(build, size), element, 2, energy, lambda x: x[2] > 0.799)
    assert points is not None
    return A, points[::3]


def concrete(size: float = 0.013) -> Case:
    """An elastic cube with stones that are twenty times as stiff, in linear tetrahedra, held at one face."""
    import skfem
    from skfem.helpers import ddot, div, sym_grad

    def energy(u: Any, v: Any, w: Any) -> Any:
        is_stone = np.prod(np.sin(5 * np.pi * w.x), axis=0) > 0.2
        return (1 + 19 * is_stone) * (_LAME * div(u) * div(v) + 2 * ddot(sym_grad(u), sym_grad(v)))

    mesh = _meshed(lambda occ: occ.addBox(0, 0, 0, 1, 1, 1), size)
    A, points = _assembled(mesh, skfem.ElementVector(skfem.ElementTetP1()), 1, energy, lambda x: x[2] < 1e-9)
    assert points is not None
    return A, points[::3]


def heart(size: float = 0.033) -> Case:
    """Conduction in a thick shell, ten times as good along fibres that wind round it. Quadratic, and shuffled."""
    import skfem
    from skfem.helpers import dot

    def build(occ: Any) -> None:
        occ.cut([(3, occ.addSphere(0, 0, 0, 1.2, angle2=0))], [(3, occ.addSphere(0, 0, 0, 0.6))])

    def conduction(u: Any, v: Any, w: Any) -> Any:
        fibre = np.array([-w.x[1], w.x[0], np.linalg.norm(w.x, axis=0) - 0.9])
        return dot(u.grad, v.grad) + 9 * dot(fibre, u.grad) * dot(fibre, v.grad) / (dot(fibre, fibre) + 1e-9)

    A, _ = _assembled(_meshed(build, size * 0.75), skfem.ElementTetP2(), 2, conduction, lambda x: x[2] > -1e-9)
    order = np.random.default_rng(0).permutation(A.shape[0])
    return A[order][:, order], None


def wake(size: float = 0.022) -> Case:
    """Heat that a swirling flow carries past a ball, on a mesh that is graded towards the ball. It is unsymmetric."""
    import skfem
    from skfem.helpers import dot

    def build(occ: Any) -> None:
        occ.cut([(3, occ.addCylinder(-1, 0, 0, 3, 0, 0, 0.6))], [(3, occ.addSphere(0, 0, 0, 0.15))])

    def transport(u: Any, v: Any, w: Any) -> Any:
        flow = np.array([1 - (w.x[1] ** 2 + w.x[2] ** 2) / 0.36, -w.x[2], w.x[1]])
        return dot(u.grad, v.grad) + 40 * dot(flow, u.grad) * v

    A, _ = _assembled(_meshed(build, size, size / 2), skfem.ElementTetP1(), 2, transport, lambda x: x[0] < -0.999)
    return A, None


def _plain(make: Callable[[int], Sparse], cells: int) -> Case:
    return make(cells), None


CASES: dict[str, Callable[[], Case]] = {
    "block36": partial(block, 36),
    "block78": partial(block, 78),
    "block135": partial(block, 135),
    "aquifer45": partial(_plain, gallery.aquifer, 45),
    "aquifer96": partial(_plain, gallery.aquifer, 96),
    "helmholtz144": partial(_plain, gallery.helmholtz, 144),
    "flange": flange,
    "concrete": concrete,
    "heart": heart,
    "wake": wake,
}
