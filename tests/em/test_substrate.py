"""Metal on a grounded slab: its Green's function, AIM, and feeds."""

import json

import numpy as np
import pytest
from matrices import contents, random_vectors, relative_error
from oracles import effective_permittivity
from scipy.constants import c

from ooc_ilu import InputError, StoreError, em
from ooc_ilu.em.basis.assembly import Assembler
from ooc_ilu.em.fields.waves import IMPEDANCE
from ooc_ilu.em.media.sommerfeld import Slab

pytestmark = pytest.mark.usefixtures("one_core")
DUROID, ALONG = em.Substrate(2.17, 1.58e-3), (1, 0, 0)


@pytest.mark.parametrize(
    ("frequency", "slab", "ρ", "is_on_axis", "Ex"),
    [  # of a dipole of 1 A·m along x, computed with empymod's kernel
        (9.42e9, (2.2, 1.59e-3), 0.000318251017, True, -109619.052 - 5910595553j),
        (9.42e9, (2.2, 1.59e-3), 0.00318251017, False, -105197.618 + 982463.9291j),
        (3.7e9, (2.17, 1.58e-3), 0.2430749659, False, 20.81855245 - 2.792635014j),
        (3e10, (12.6, 1e-3), 0.09993081933, True, 19467.22386 + 3003569.786j),
        (2.4e9, (4.4, 1.6e-3, 0.02), 0.1249135242, True, -24.20393445 - 102.4941933j),
    ],
)
def test_the_field_of_a_dipole(frequency, slab, ρ, is_on_axis, Ex):
    k = 2 * np.pi * frequency / c
    step = min(ρ, c / frequency / 10) / 100
    A, q = em.Substrate(*slab).green(k, ρ + step * np.arange(-2, 3))
    curvature = q @ [-1, 16, -30, 16, -1] / (12 * step**2) if is_on_axis else q @ [1, -8, 0, 8, -1] / (12 * step * ρ)
    assert -1j * k * IMPEDANCE / (4 * np.pi) * (A[2] + curvature / k**2) == pytest.approx(Ex, rel=1e-4)


@pytest.mark.parametrize("height", [0.004, 0.03, 0.25])
def test_a_bare_ground_is_an_image(height):
    slab = em.Substrate(1, height)
    ρ = np.geomspace(0.01, 10, 40)
    k = 2 * np.pi
    R = np.hypot(ρ, 2 * height)
    assert slab.green(k, ρ) == pytest.approx(
        np.stack(2 * [np.exp(-1j * k * ρ) / ρ - np.exp(-1j * k * R) / R]), rel=1e-4
    )
    mesh = em.plate(0.45, 0.2, 10)
    both = (
        np.vstack([mesh.points, mesh.points - (0, 0, 2 * height)]),
        np.vstack([mesh.triangles, mesh.triangles + len(mesh.points)]),
    )
    ours = em.Efie(mesh, wavelength=1, substrate=slab)
    pair = em.Efie(em.Mesh(*both), wavelength=1)
    for pol, sign in ("V", 1), ("H", -1):
        mirrored = sign * np.exp(-2j * k * height * np.cos(np.radians(40))) * pair.plane_wave(140, 25, pol)
        x = np.linalg.solve(ours.dense(), ours.plane_wave(40, 25, pol))
        y = np.linalg.solve(pair.dense(), pair.plane_wave(40, 25, pol) + mirrored)
        assert relative_error(ours.far_field(x, [0, 30, 80], 60), pair.far_field(y, [0, 30, 80], 60)) < 0.02
    assert not ours.far_field(x, 120).any()


def tilted():
    mesh = em.refine(em.plate(2.5, 1.5, 1), edge=0.1)
    return em.Efie(
        em.Mesh(mesh.points @ np.linalg.qr(np.arange(9).reshape(3, 3) ** 2)[0], mesh.triangles), wavelength=1
    )


FLAT = {
    "array": lambda: em.Efie(em.patch_array((4, 3), cells=(9, 7)), frequency=3.7e9, substrate=DUROID),
    "lines": lambda: em.Efie(em.corporate_array(2), frequency=9.42e9, substrate=em.Substrate(2.2, 1.59e-3)),
    "graded": lambda: em.Efie(
        em.patch(0.012, 0.016, 1e-3, (0.01, 1e-3, 0)), frequency=8e9, substrate=em.Substrate(10, 1e-3, 0.02)
    ),
    "tilted": tilted,
}


@pytest.mark.parametrize("name", FLAT)
def test_aim_is_the_dense_product(tmp_path, name):
    efie = FLAT[name]()
    A = efie.aim(tmp_path)
    Z = efie.dense()
    b = efie.plane_wave(40, 20)
    assert np.array_equal(Z, Z.T) and A.near_field.entries < 0.6 * Z.size
    X = np.column_stack([random_vectors(efie.size), b, np.linalg.solve(Z, b)])
    assert all(relative_error(ours, exact) < 1e-3 for ours, exact in zip((A @ X).T, (Z @ X).T, strict=True))


@pytest.mark.all_cores
def test_an_arrays_elements_are_assembled_once_and_damage_is_mended(tmp_path, monkeypatch):
    block = Assembler.block
    counts = []

    def counted(*arguments):
        counts[-1] += 1
        return block(*arguments)

    monkeypatch.setattr(Assembler, "block", counted)
    for size in (4, 9):
        counts.append(0)
        efie = em.Efie(em.patch_array(size, cells=(7, 5)), frequency=2.7e9, substrate=DUROID)
        A = efie.aim(tmp_path / str(size), threads=1)
    assert counts[0] == counts[1] > 0
    x = random_vectors(efie.size)
    rows = np.arange(0, efie.size, 97)
    before = contents(tmp_path / "9")
    assert relative_error((y := A @ x)[rows], efie.block(rows, np.arange(efie.size)) @ x) < 1e-3
    for name in ("exact", "corrected"):
        (chunk := tmp_path / "9" / name / "1" / "c" / "0").write_bytes(chunk.read_bytes()[::-1])
    A.limit(A.least_memory)
    with pytest.raises(StoreError):
        A @ x
    assert np.array_equal(efie.aim(tmp_path / "9") @ x, y) and contents(tmp_path / "9").keys() == before.keys()
    with pytest.raises(StoreError, match="substrate"):
        em.Efie(efie.mesh, frequency=2.7e9).aim(tmp_path / "9")


@pytest.mark.parametrize(
    ("ε", "height", "width", "frequency"),
    [(2.2, 0.794e-3, 2.45e-3, 7e9), (4.4, 1.6e-3, 3.06e-3, 2e9), (9.8, 0.635e-3, 0.62e-3, 10e9)],
)
def test_a_line_of_50_ohms(tmp_path, ε, height, width, frequency):
    expected = effective_permittivity(ε, width, height, frequency)
    length = 0.3 * c / frequency / np.sqrt(expected)
    efie = em.Efie(
        em.printed([(0, 0, length, width)], min(length / 14, width / 2)),
        frequency=frequency,
        substrate=em.Substrate(ε, height),
    )
    ports = [em.Port((0, width / 2, 0), ALONG), em.Port((length, width / 2, 0), (-1, 0, 0))]
    (s,) = em.antenna(efie, tmp_path, ports).s()
    assert (
        20 * np.log10(abs(s[0, 0])) < -25
        and s[0, 1] == pytest.approx(s[1, 0], abs=1e-5)
        and 0.98 < abs(s[0, 1]) <= 1.001
    )
    assert (np.angle(s[1, 0]) * c / (2 * np.pi * frequency * length)) ** 2 == pytest.approx(expected, rel=0.02)


def test_a_probe_finds_a_patchs_resonances(here):
    """openEMS has them at 2.67 and 3.63 GHz."""
    em.write_mesh("patch.stl", em.patch(0.0366, 0.026, 2.5e-3), units="mm")
    hertz = np.outer([2.67e9, 3.63e9], [0.96, 1, 1.04]).ravel()
    line = "antenna patch.stl --units mm --substrate 2.17,1.58e-3 --port -0.0061,-0.00433,0,0,0,1"
    line += f" --frequency {','.join(map(str, hertz))}"
    code, out, err = here(f"{line} --json --pattern p.csv --plot a.png")
    assert (code, err) == (0, "")
    found = json.loads(out)
    for before, at, after in np.reshape(found["r1_ohm"], (2, 3)):
        assert at > 3 * max(before, after)
    assert 0.85 < found["efficiency"][1] < 1 and 6 < found["peak_gain_dbi"][1] < 8


def test_a_port_near_a_rim_is_a_probe_and_a_wide_one_draws_a_warning(tmp_path):
    efie = em.Efie(em.plate(0.03, 0.04, 9), frequency=3.2e9, substrate=em.Substrate(2.2, 1.6e-3))
    for port in em.Port((0.0148, 0.001, 0), (0, 0, 1)), em.Port((0.015, 0.001, 0), (0, 0, 1), 0.65e-3):
        solved = em.antenna(efie, tmp_path, port, theta=0)
        assert solved.feeds == ("a probe, 0.0013 m across",) and solved.z[0, 0, 0].real > 120
    with pytest.warns(RuntimeWarning, match="end of a line, 0.04 m across: too wide"):
        em.antenna(efie, tmp_path, em.Port((0.015, 0, 0), (0, 0, 1)))
    with pytest.raises(InputError, match="radius in metres"):
        em.antenna(efie, tmp_path, em.Port((0, 0, 0), (0, 0, 1), 0.65))


def test_over_a_bare_ground_a_probe_gives_what_is_radiated(tmp_path):
    efie = em.Efie(em.plate(0.2, 0.2, 8), wavelength=1, substrate=em.Substrate(1, 0.04))  # mostly its upright part
    pattern = em.antenna(efie, tmp_path, em.Port((0.005, 0.008, 0), (0, 0, 1), 0.002), theta=89).pattern()
    assert pattern.radiated == pytest.approx(pattern.accepted, rel=0.01) and pattern.directivity("theta") > 2.5


@pytest.mark.all_cores
def test_scatter_and_compare(here):
    em.write_mesh("array.obj", mesh := em.patch_array(2, cells=(9, 7)))
    flags = "array.obj --frequency 3.7GHz --substrate 2.17,0.00158 --json"
    found = json.loads(here(f"scatter {flags} --monostatic --theta 0:80:20 --pol H")[1])
    efie = em.Efie(mesh, frequency=3.7e9, substrate=DUROID)
    X = np.linalg.solve(efie.dense(), efie.plane_wave(theta := np.arange(0, 81, 20), 0, "H"))
    exact = [10 * np.log10(efie.rcs(x, angle, 0, "H")) for x, angle in zip(X.T, theta, strict=True)]
    assert found["rcs_dbsm"] == pytest.approx(exact, abs=0.1)
    results = json.loads(here(f"compare {flags} --method lgmres --preconditioners corrected-sai,ic1+0.001")[1])[
        "results"
    ]
    assert [result["converged"] for result in results] == [True, True]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("dish.obj --substrate 2.2,1e-3", "must be flat"),
        ("dish.obj --product aim", "needs a flat mesh"),
        ("flat.obj --substrate 2.2,1.6", "height in metres"),
        ("flat.obj --substrate 0.5,1e-3", "at least 1"),
        ("flat.obj --substrate 2.2,1e-3 --incidence 120,0", "under the ground"),
        ("flat.obj --substrate 2.2,1e-3 --monostatic --theta 0:180:30", "under the ground"),
        ("flat.obj --substrate 2.2,1e-3 --dipole 0,0,1", "free space only"),
        ("flat.obj --substrate 2.2,1e-3 --product multipole", "free space only"),
    ],
)
def test_refusals_come_before_any_work(here, tmp_path, flags, words):
    em.write_mesh("dish.obj", em.paraboloid(0.05, 5))
    em.write_mesh("flat.obj", em.plate(0.05, 0.05, 10))
    code, _, err = here(f"scatter {flags} --frequency 3GHz")
    assert code == 2 and words in err and not (tmp_path / "stores").exists()


def test_no_multipole_product_on_a_substrate(tmp_path):
    with pytest.raises(InputError, match="free space"):
        FLAT["array"]().multipole(tmp_path)


def test_the_green_function_needs_no_tanh_that_survives_large_arguments(monkeypatch):
    slab = Slab(2.2 - 0.01j, 1e-3, 60.0)
    λ = np.geomspace(1, 1e12, 50) * np.exp(0.3j)
    uh = slab.height * np.sqrt(λ**2 - (slab.permittivity - 1) * slab.k**2)
    with np.errstate(all="ignore"):
        expected = uh * np.tanh(uh) / slab.height
    monkeypatch.setattr(np, "tanh", lambda z: np.sinh(z) / np.cosh(z))  # as on Windows
    with np.errstate(over="raise", invalid="raise"):
        assert np.allclose(slab.denominators(λ)[0], expected, rtol=1e-14, atol=0)
