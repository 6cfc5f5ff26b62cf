"""Parts that overlap, cross, touch or lie in one plane, refined: the area and the connections are those drawn."""

import json

import numpy as np
import pytest
from drawings import box, drawn, rectangle, tube
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ooc_ilu import InputError, em
from ooc_ilu.em.geometry import refining

pytestmark = pytest.mark.usefixtures("one_core")
HERTZ = 299_792_458
CELLS = 5


def wall_area(radius, length, sides):
    return 2 * sides * radius * np.sin(np.pi / sides) * length


def assembly(rng):
    """Boxes on a lattice over a ground, with pins on them, and tubes and a fin through it. Also its area and parts."""
    shapes = [rectangle((-3, -1, 0), (CELLS + 1, CELLS + 1, 0))]
    solid = np.zeros((CELLS,) * 3, bool)
    for _ in range(rng.integers(2, 7)):
        low = rng.integers(CELLS, size=3)
        high = np.minimum(low + rng.integers(1, 4, size=3), CELLS)
        solid[tuple(map(slice, low, high))] = True
        shapes.append(box(low, high))
    grounded = np.pad(solid, 1)
    grounded[:, :, 0] = True
    grounded = ndimage.binary_fill_holes(grounded)
    faces = sum(np.count_nonzero(np.diff(grounded, axis=axis)) for axis in range(3))
    area = faces + grounded[:, :, 1].sum() + 2 * (CELLS + 2)  # with the ground under the boxes, and beyond the lattice
    parts = ndimage.label(grounded, ndimage.generate_binary_structure(3, 2))[1]

    for x, y in rng.permutation(np.argwhere(solid.any(axis=2)))[:3]:
        roof = np.flatnonzero(solid[x, y]).max() + 1
        foot = np.array([x, y]) + rng.uniform(0.3, 0.7, 2)
        radius, height, sides = rng.uniform(0.02, 0.2), rng.uniform(0.3, 2), rng.integers(3, 17)
        shapes.append(tube((*foot, roof - rng.choice([0, 0.4])), (*foot, roof + height), radius, sides))
        area += wall_area(radius, height, sides)
    for y in 0, 2, 4:
        way = np.append(rng.uniform(-0.3, 0.3, 2), 1)
        radius, sides = rng.uniform(0.05, 0.3), rng.integers(3, 17)
        middle = np.array([-2.2, y, 0])
        shapes.append(tube(middle - way, middle + way, radius, sides, capped=False))
        area += wall_area(radius, 2 * np.linalg.norm(way), sides)
    depth = rng.choice([0, 0.5])
    shapes.append(rectangle((-1, -2, -depth), (-1, 3, 1)))
    return shapes, area + 5 * (1 + depth), parts


@pytest.mark.parametrize("seed", range(12))
def test_an_assembly_keeps_its_area_and_its_connections(seed):
    rng = np.random.default_rng(seed)
    shapes, area, parts = assembly(rng)
    mesh = drawn(*shapes)
    if seed % 2:  # as an STL file holds it, so that faces in one plane only nearly are
        mesh = em.Mesh((mesh.points @ Rotation.random(rng=rng).as_matrix()).astype(np.float32), mesh.triangles)
    refined = em.refine(mesh, edge=0.6)
    found = em.inspect(refined, HERTZ / 6)
    assert refined.areas().sum() == pytest.approx(area, rel=1e-3)
    assert (found.parts, refined.refinement.parts, found.unjoined) == (parts, parts, 0)


def test_the_order_of_the_faces_changes_nothing():
    rng = np.random.default_rng(20)
    mesh = drawn(*assembly(rng)[0])
    shuffled = em.Mesh(mesh.points, rng.permuted(rng.permutation(mesh.triangles), axis=1))
    one, other = (em.refine(each, edge=0.8) for each in (mesh, shuffled))
    assert np.array_equal(one.points, other.points) and np.array_equal(one.triangles, other.triangles)


def test_crossed_tubes_lose_only_what_is_buried(here):
    em.write_mesh("frame.stl", drawn(tube((-0.2, 0, 0), (0.2, 0, 0), 0.01), tube((0, -0.2, 0), (0, 0.2, 0), 0.01)))
    code, out, err = here("mesh frame.stl --refine --frequency 900MHz --out refined.msh --json")
    report = json.loads(out)
    assert (code, err, report["parts"], report["closed"], report["advice"]) == (0, "", 1, True, [])
    buried = report["refinement"]["buried_area_m2"]
    assert buried == pytest.approx(16 * 0.01**2, rel=0.05)  # the surface of Steinmetz's solid
    areas = [em.read_mesh(name).areas().sum() for name in ("frame.stl", "refined.msh")]
    assert areas[1] == pytest.approx(areas[0] - buried, rel=1e-3)


def test_a_port_keeps_the_cavity_that_it_stands_in():
    mesh = drawn(box((-1, -1, 0), (1, 1, 1)), rectangle((-0.05, 0, 0), (0.05, 0, 0.6)))
    assert em.refine(mesh, edge=0.3).refinement.buried_area == pytest.approx(0.06)
    fed = em.refine(mesh, edge=0.3, ports=[em.Port((0, 0, 0), (0, 0, 1))])
    assert fed.refinement.buried_area == 0 and fed.areas().sum() == pytest.approx(16.06)


def test_a_small_sphere_keeps_its_size():
    refined = em.refine(em.sphere(1, 24), edge=1)
    assert refined.areas().sum() == pytest.approx(np.pi, rel=0.015) and refined.refinement.distance < 0.005


def test_faces_that_nearly_touch_do_not_come_to_cross():
    wheel = tube((0, -0.5, 0), (0, 0.5, 0), 0.3, 24)
    tyre = tube((0, -0.4, 0), (0, 0.4, 0), 0.3028, 31, capped=False)
    assert em.inspect(em.refine(drawn(wheel, tyre), edge=0.12), HERTZ).unjoined == 0


@pytest.mark.parametrize(("share", "complaint"), [(0.5, "changed the area of the part around"), (0.98, "moved|loose")])
def test_metal_that_is_lost_is_an_error(monkeypatch, share, complaint):
    def lose_a_band(remesher, _):
        surface = remesher.surface
        x = surface.points[surface.triangles][..., 0].mean(axis=1)
        surface.sheets[abs(x - 5) < 5 * (1 - share)] = -1
        remesher.surface = surface.compact()

    monkeypatch.setattr(refining, "add_layers", lose_a_band)
    with pytest.raises(InputError, match=complaint):
        em.refine(drawn(rectangle((0, 0, 0), (10, 1, 0))), edge=0.2)


def test_triangles_of_no_area_are_left_out_when_refining(here, tmp_path):
    points = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 0.5 0.5 0\n"
    (tmp_path / "filled.obj").write_text(points + "f 1 2 3\nf 1 5 4\nf 5 3 4\nf 1 3 5\n")
    code, _, err = here("mesh filled.obj --frequency 300MHz")
    assert code == 2 and "degenerate" in err and "--refine" in err
    report = json.loads(here("mesh filled.obj --frequency 300MHz --refine --json")[1])
    assert (report["parts"], report["unjoined"], report["refinement"]["parts"]) == (1, 0, 1)


def test_a_graded_grid_draws_no_warning(recwarn):
    xs, ys = np.arange(0, 0.221, 0.055), [0, 0.0005, 0.002, 0.006, 0.017, 0.04]
    cells = [rectangle((xs[i], ys[j], 0), (xs[i + 1], ys[j + 1], 0)) for i in range(4) for j in range(5)]
    mesh = drawn(*cells)
    em.Efie(em.Mesh.repaired(mesh.points, mesh.triangles), wavelength=1)
    assert not recwarn.list
