"""A figure is right, or there is a word against it."""

import json
import warnings

import meshio
import numpy as np
import pytest
from matrices import SHARED

from ooc_ilu import InputError, em
from ooc_ilu.em.basis.quadrature import radon_rule

THETA = np.array([0, 60, 90, 150, 180.0])
pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.usefixtures("one_core")]


def decibels(ratio):
    return 10 * np.log10(ratio)


def grid(x, y):
    corner = np.arange(len(x) * len(y)).reshape(len(x), -1)[:-1, :-1].reshape(-1, 1, 1)
    cell = np.array([[0, len(y), len(y) + 1], [0, len(y) + 1, 1]])
    return em.Mesh([(a, b, 0) for a in x for b in y], (corner + cell).reshape(-1, 3))


def together(first, second, move=lambda points: points):
    triangles = np.vstack([first.triangles, second.triangles + len(first.points)])
    return em.Mesh.repaired(np.vstack([first.points, move(second.points)]), triangles)


@pytest.fixture
def scatter(tmp_path, monkeypatch, command_line):
    """At a wavelength of 1 m. Gives the exit code, the JSON and stderr."""

    def run(mesh, flags):
        meshio.write("mesh.obj", meshio.Mesh(mesh.points, [("triangle", mesh.triangles)]))
        with warnings.catch_warnings(action="default"):
            code, out, err = command_line(f"scatter mesh.obj --frequency 299792458 --json {flags}")
        return code, json.loads(out), err

    monkeypatch.chdir(tmp_path)
    return run


@pytest.mark.parametrize(("moment", "theta", "image_dbi"), [((1, 0, 0), 0, 8.75), ((0, 0, 1), 50, None)])
def test_a_dipole_close_over_a_graded_plate(tmp_path, moment, theta, image_dbi):
    half = np.r_[0, 0.005, 0.005 * 1.4 ** np.arange(2, 12), np.arange(0.3, 1.01, 0.1)]
    lines = np.r_[-half[:0:-1], half]
    efie = em.Efie(grid(lines, lines), wavelength=1)
    dipole = em.Dipole((0, 0, 0.01), moment)
    solver = em.Solver(efie, tmp_path)
    b = efie.excitation(dipole)
    result = solver.solve(b)
    found, dense = (decibels(efie.pattern(x, dipole, theta)) for x in (result.x, np.linalg.solve(efie.dense(), b)))
    assert result.converged and found == pytest.approx(dense, abs=0.1)
    assert image_dbi is None or found == pytest.approx(image_dbi, abs=0.6)
    assert solver.solve(b).iterations == 0
    cosines, weights = np.polynomial.legendre.leggauss(30)
    everywhere = efie.pattern(result.x, dipole, np.degrees(np.arccos(cosines))[:, None], np.arange(0, 360, 6))
    assert weights @ everywhere.mean(axis=1) / 2 == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize("kind", [em.Efie, em.Mfie, em.Cfie])
@pytest.mark.parametrize("wavelength", [30, 1e3, 1e4])
def test_a_small_sphere_gets_the_dense_answer(tmp_path, kind, wavelength):
    equation = kind(em.sphere(1, 6), wavelength=wavelength)
    with warnings.catch_warnings(record=True, action="always") as told:
        solver = em.Solver(equation, tmp_path)
    assert ["wavelengths across" in str(warning.message) for warning in told] == [True] * (wavelength > 100)
    b = equation.plane_wave()
    result = solver.solve(b)
    dense = equation.rcs(np.linalg.solve(equation.dense(), b), THETA)
    assert result.converged and abs(decibels(equation.rcs(result.x, THETA) / dense)).max() < 0.05
    assert abs(decibels(solver.monostatic_rcs([0, 180], 0) / dense[0])).max() < 0.05


def test_a_smooth_sheet_with_parallel_edges_has_no_contacts():
    mesh = em.plate(0.8, 0.4, 10)
    points = mesh.points @ [[1, 0.3, 0.2], [0, 1, 0.5], [0, 0, 1]] + mesh.points[:, :1] ** 2 / 2
    with warnings.catch_warnings(action="error"):
        em.Efie(em.Mesh(points, mesh.triangles), wavelength=1)


def test_a_field_that_has_not_settled_is_not_converged(tmp_path):
    mfie = em.Mfie(em.sphere(1, 6), wavelength=90)
    solver = em.Solver(mfie, tmp_path, tau1=0.5)
    b = mfie.plane_wave()
    first = solver._system.iterate(b, rtol=1e-3)
    result = solver.solve(b, maxiter=first.iterations)
    assert first.converged and not result.converged and "has not settled" in result.reason


def test_a_near_source_is_integrated_finely():
    efie = em.Efie(em.plate(0.2, 0.2, 2), wavelength=1)
    dipole = em.Dipole((0.03, 0.02, 0.01), (1, 0, 1))
    with pytest.warns(RuntimeWarning, match="Refine the mesh there"):
        b = efie.excitation(dipole)
    pieces = np.eye(3)[None]
    rule = radon_rule()
    for _ in range(6):
        middles = (pieces + np.roll(pieces, 1, axis=1)) / 2
        pieces = np.vstack([middles, *((pieces + pieces[:, [c]]) / 2 for c in range(3))])
    expected = np.zeros(efie.size, complex)
    for n, halves in enumerate(efie._model.basis.halves):
        for sign, half in zip((1, -1), halves, strict=True):
            corners = efie.mesh.points[efie.mesh.triangles[half // 3]]
            r = rule[:, :3] @ pieces @ corners
            mean = ((r - corners[half % 3]) * dipole.fields(2 * np.pi, r)[0]).sum(axis=2).mean(axis=0) @ rule[:, 3]
            expected[n] += sign * efie._model.basis.lengths[n] / 2 * mean
    assert abs(b - expected).max() < 1e-3 * abs(expected).max()


def test_a_source_on_or_inside_the_surface():
    ball = em.sphere(1, 10)
    efie = em.Efie(together(ball, em.plate(1, 1, 10), lambda p: p + np.array([0, 0, 1])), wavelength=1)
    with pytest.raises(InputError, match="lies on the surface"):
        efie.excitation(em.Dipole((0.03, 0.02, 1)))
    with pytest.warns(RuntimeWarning, match="inside a closed conductor"):
        efie.excitation(em.Feed((0.1, 0, 0)))
    efie.excitation(em.Dipole((0, 0, 0.75)))
    holed = em.Mesh(ball.points, ball.triangles[ball.points[ball.triangles, 0].min(axis=1) < 0.4])
    em.Efie(holed, wavelength=1).excitation(em.Dipole((0, 0, 0)))


def turned_up(points):
    return points[:, [0, 2, 1]]


@pytest.mark.parametrize(
    "mesh",
    [
        together(grid(np.linspace(-0.2, 0, 5), np.linspace(0, 0.2, 5)), grid([0, 0.05, 0.1], np.linspace(0, 0.2, 9))),
        together(em.plate(0.5, 0.5, 5), em.plate(0.31, 0.31, 4), lambda p: turned_up(p) + 0.013),
        together(em.plate(0.5, 0.5, 5), em.plate(0.3, 0.3, 4), lambda p: turned_up(p) + np.array([0.01, 0.02, 0.15])),
        together(em.plate(0.5, 0.5, 5), em.plate(0.3, 0.3, 4), lambda p: p + np.array([0.011, 0.02, 0])),
        together(em.cylinder(0.5, 0.2, 17), em.cylinder(0.5, 0.2, 23), lambda p: p + np.array([0, 0, 0.2])),
        together(em.sphere(0.5, 5), em.sphere(0.5, 5), lambda p: p + 0.2),
    ],
    ids=["T-junctions", "crossing", "standing on", "overlapping", "a curved seam", "two spheres"],
)
def test_faces_that_meet_unjoined(mesh):
    with pytest.warns(RuntimeWarning, match="without sharing nodes"):
        em.Efie(mesh, wavelength=1)


def test_the_gallery_and_thin_gaps_draw_no_warning():
    box = em.cube(1, 10)
    plate = em.plate(1, 1, 10)
    meshes = [box, plate, em.sphere(1, 10), em.hemisphere(1, 10), em.cylinder(1, 1, 30), em.ogive(1, 0.2, 30)]
    meshes += [em.paraboloid(1, 6), em.Mesh(box.points * [1, 1, 3e-5], box.triangles)]
    meshes += [together(plate, em.plate(0.5, 0.4, 7), lambda p: p + np.array([0, 0, 0.002]))]
    for mesh in meshes:
        em.Efie(mesh, wavelength=1).excitation(em.Dipole((0, 0, 0.7)))
    for edge, shield in (0.05, True), (0.02, False):
        em.Efie(em.reflector(edge, shield), wavelength=10 * edge).excitation(em.Feed((0, 0, 1.54)))


@pytest.mark.filterwarnings("ignore:.*curved elements")
@pytest.mark.parametrize("name", ["prime_closed_duct_AA.unv", "prime_open_duct_AA.inp", "torus.msh", "Sphere_2604.msh"])
def test_public_meshes_draw_no_warning(name):
    if not (path := SHARED / "data" / "meshes" / name).exists():
        pytest.skip("the public meshes in ../shared/data are absent")
    mesh = em.read_mesh(path, units="m")
    em.Efie(mesh, wavelength=10 * np.ptp(mesh.points))


@pytest.mark.parametrize(("ka", "resonant"), [(2.5, False), (2.760087, True), (3.3, False)])
def test_a_mode_of_the_cavity_in_the_current(ka, resonant):
    efie = em.Efie(em.sphere(1, 9), wavelength=np.pi / ka)
    x = np.linalg.solve(efie.dense(), efie.plane_wave([0, 70], 0)[:, 0])
    with warnings.catch_warnings(record=True, action="always") as told:
        efie.currents(x)
    assert ["interior resonance" in str(warning.message) for warning in told] == [True] * resonant


@pytest.mark.parametrize(("wavelength", "resonant"), [(2, False), (1.6, False), (1.414, True), (1.27, False)])
def test_the_mfie_at_a_resonance_of_a_cube(tmp_path, wavelength, resonant):
    solver = em.Solver(em.Mfie(em.cube(1, 8), wavelength=wavelength), tmp_path)
    with warnings.catch_warnings(record=True, action="always") as told:
        solver.monostatic_rcs(70, 20)
    assert ["spoils the far field" in str(warning.message) for warning in told] == [True] * resonant


def test_the_mfie_on_a_thin_body():
    box = em.cube(0.6, 6)
    with pytest.warns(RuntimeWarning, match="so the MFIE fails"):
        em.Mfie(em.Mesh(box.points * [1, 1, 0.01], box.triangles), wavelength=1)


def test_a_flap_goes_but_a_doubled_face_or_fin_stays():
    ball = em.sphere(1, 4)
    a, b, c = ball.triangles[0]
    tip = len(ball.points)
    points = np.vstack([ball.points, 0.6 * (ball.points[a] + ball.points[b]), 1.3 * ball.points[a]])
    fin = [(a, b, tip), (a, tip, tip + 1)]
    for added, stay in ([fin[0], fin[0][::-1]], 0), ([(c, b, a), (a, b, c)], 0), ([*fin, *np.flip(fin, 1)], 2):
        with pytest.warns(RuntimeWarning, match="were dropped"):
            mesh = em.Mesh.repaired(points, np.vstack([ball.triangles, added]))
        assert len(mesh.triangles) == len(ball.triangles) + stay


def test_the_numbering_does_not_depend_on_the_default_integer(monkeypatch):
    mesh = em.sphere(2, 10)
    arange = np.arange
    expected = em.Efie(mesh, wavelength=2).coords
    monkeypatch.setattr(np, "arange", lambda *ends, dtype=np.int32: arange(*ends, dtype=dtype))
    assert np.array_equal(em.Efie(mesh, wavelength=2).coords, expected)


def test_a_pattern_is_the_total_unless_a_part_is_asked_for(scatter):
    dish = em.paraboloid(2, 12)
    flags = "--feed 0,0,1.03 --theta 0 --phi 0:90:45"
    total, V, H = (np.array(scatter(dish, flags + pol)[1]["directivity_dbi"]) for pol in ("", " --pol V", " --pol H"))
    assert np.ptp(total) < 1e-6 and np.allclose(decibels(10 ** (V / 10) + 10 ** (H / 10)), total)


@pytest.mark.parametrize("wave", ["", "--dipole 0,0,0.7"])
def test_what_has_not_converged_is_nan(scatter, wave):
    code, found, _ = scatter(
        em.sphere(1, 10), f"{wave} --maxiter 1 --phi 0:2 --out a.csv --plot a.png --currents J.vtu"
    )
    assert code == 1 and found["directivity_dbi" if wave else "rcs_dbsm"] == [None] * 3
    assert np.isnan(np.loadtxt("a.csv", delimiter=",", skiprows=1)[:, 2]).all()
    assert np.isnan(meshio.read("J.vtu").cell_data["J_abs"][0]).all()


def test_the_scale_is_told_and_judged(scatter):
    plate = em.plate(1.2, 0.6, 12)
    code, found, err = scatter(plate, "--phi 0 --theta 0 --dtype double --shift 0.01j")
    assert (code, err, found["size_in_wavelengths"]) == (0, "", pytest.approx(1.2))
    assert 0.1 < found["mean_edge_in_wavelengths"] < found["longest_edge_in_wavelengths"] == pytest.approx(0.1 * 2**0.5)
    code, _, err = scatter(plate, "--phi 0 --theta 0 --units mm")
    assert code == 0 and "only 0.0012 wavelengths across" in err
    code, _, err = scatter(plate, "--phi 0 --theta 0 --scale 10")
    assert code == 2 and "far too coarse" in err


def test_two_distant_bodies_need_no_more_than_a_dense_solve(tmp_path):
    ball = em.sphere(0.5, 5)
    efie = em.Efie(together(ball, ball, lambda p: p + np.array([1000, 0, 0])), wavelength=1)
    x = em.Solver(efie, tmp_path, memory="150MB").solve(b := efie.plane_wave()).x
    assert efie.rcs(x, 0) == pytest.approx(efie.rcs(np.linalg.solve(efie.dense(), b), 0), rel=1e-2)
