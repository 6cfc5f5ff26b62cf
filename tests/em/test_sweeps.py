"""The scattering matrix, bands of frequencies, and fields at points."""

import json
import subprocess
import sys
import time

import meshio
import numpy as np
import pytest
from matrices import relative_error
from oracles import scattered_by_sphere
from scipy.constants import c

import ooc_ilu
from ooc_ilu import InputError, em
from ooc_ilu.em.fields import waves
from ooc_ilu.matrix.files.vectors import read_points
from ooc_ilu.runtime.memory import parse_size

pytestmark = pytest.mark.usefixtures("one_core")
K = 2 * np.pi


def skew():
    mesh = em.plate(0.8, 0.4, 10)
    return em.Mesh(mesh.points @ [[1, 0.3, 0.2], [0, 1, 0.5], [0, 0, 1]] + mesh.points[:, :1] ** 2 / 2, mesh.triangles)


@pytest.mark.parametrize("kind", [em.Efie, em.Cfie])
def test_a_spheres_near_field_and_phase_follow_the_series(tmp_path, kind):
    directions = np.random.default_rng(0).standard_normal((60, 3))
    points = directions * (np.geomspace(0.36, 4, 60) / np.linalg.norm(directions, axis=1))[:, None]
    theta = np.arange(0, 181, 10)
    equation = kind(em.sphere(0.7, 12), wavelength=1)
    found = em.scattering_matrix(
        equation, tmp_path, theta, 30, incidence=(0, 0), sent="V", points=[*points, (0.1, 0, 0)]
    )
    E, H = found.fields[0, 0]
    incident = np.exp(1j * K * points[:, 2:]) * (1, 0, 0)
    assert abs(E[:-1] - incident - scattered_by_sphere(0.35, K, points)).max() < 0.08
    assert relative_error(E[15:-1] - incident[15:], scattered_by_sphere(0.35, K, points[15:])) < 0.02
    assert abs(E[-1]).max() < 0.01 and abs(H[-1]).max() * 377 < 0.01

    def total(at):
        return scattered_by_sphere(0.35, K, at) + np.exp(1j * K * at[:, 2:]) * (1, 0, 0)

    curl = sum(np.cross(axis, total(points + 1e-5 * axis) - total(points - 1e-5 * axis)) / 2e-5 for axis in np.eye(3))
    assert relative_error(H[15:-1], 1j * curl[15:] / (K * waves.IMPEDANCE)) < 0.02
    radial, transverse = waves.frame(theta, 30)
    far = np.sqrt(4 * np.pi) * 1e5 * np.einsum("acx,ax->ac", transverse, scattered_by_sphere(0.35, K, 1e5 * radial))
    assert relative_error(found.amplitudes[0, ..., 0], far) < 0.02
    polar = np.linspace(0, 180, 721)
    mean = (em.mie_rcs(0.7, 1, polar, 45) * np.sin(np.radians(polar))).sum() * np.pi / 720 / 2
    assert found.cross_sections[0, 0] == pytest.approx(mean, rel=0.02)


def test_the_optical_theorem_gives_the_integrated_cross_section(tmp_path, monkeypatch):
    efie = em.Efie(skew(), wavelength=1)
    integrated = em.scattering_matrix(efie, tmp_path, 0, incidence=(30, 20)).cross_sections
    monkeypatch.setattr("ooc_ilu.em.equations.model._SMALL", 0)
    assert em.scattering_matrix(efie, tmp_path, 0, incidence=(30, 20)).cross_sections == pytest.approx(
        integrated, rel=0.01
    )


def test_the_whole_matrix_of_a_skew_body(here):
    em.write_mesh("skew.stl", skew())
    line = "scatter skew.stl --frequency 300MHz --theta 50 --phi 0:180:30 --monostatic --json --pol"
    found = json.loads(here(f"{line} VV,hh,VH,HV --plot a.png")[1])
    hv, vh = (
        np.array(found[f"amplitude_{p}_m"]) * np.exp(1j * np.radians(found[f"phase_{p}_deg"])) for p in ("hv", "vh")
    )
    assert abs(hv).min() > 0.01 and relative_error(hv, vh) < 3e-3
    assert found["rcs_hh_dbsm"] == pytest.approx(json.loads(here(f"{line} H")[1])["rcs_dbsm"])
    assert 10 ** (np.array(found["rcs_total_v_dbsm"]) / 10) == pytest.approx(
        np.square(found["amplitude_vv_m"]) + abs(hv) ** 2
    )

    efie = em.Efie(skew(), frequency=3e8)
    x = np.linalg.solve(efie.dense(), efie.plane_wave(20, 70, "V"))
    found = json.loads(here("scatter skew.stl --frequency 300MHz --incidence 20,70 --phi 10 --pol HV --json")[1])
    assert found["rcs_hv_dbsm"] == pytest.approx([10 * np.log10(efie.rcs(x, 90, 10, "H"))], abs=0.05)


def test_a_sweep_follows_mie_with_few_factors_and_resumes(tmp_path, monkeypatch):
    hertz = np.linspace(2.6e8, 3e8, 9)
    factor = ooc_ilu.factor
    made = []

    def counted(*arguments, **options):
        made.append(options)
        if len(made) == 2:
            raise KeyboardInterrupt
        return factor(*arguments, **options)

    def sweep(frequencies):
        return em.scattering_matrix(
            em.Efie(em.sphere(0.7, 9), frequency=3e8), tmp_path, 0, frequencies=frequencies, sent="V"
        )

    monkeypatch.setattr(ooc_ilu, "factor", counted)
    with pytest.raises(KeyboardInterrupt):
        sweep(hertz)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("result-*/zarr.json")}
    found = sweep(hertz[::-1])
    assert 1 < len(kept) < 9 and len(made) == 3 and all(path.stat().st_mtime_ns == kept[path] for path in kept)
    exact = np.array([em.mie_rcs(0.7, c / frequency, 0) for frequency in hertz[::-1]])
    assert abs(10 * np.log10(found.rcs("VV") / exact)).mean() < 0.3
    assert found.iterations[3] < found.iterations[-1] / 2
    assert sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) < 200_000
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "in-hand" / "near-field").mkdir(parents=True)  # as a kill leaves it, while it is being deleted
    next(tmp_path.glob("result-*/c/0")).write_bytes(bytes(48))
    assert sweep(hertz).rcs("VV") == pytest.approx(found.rcs("VV")[::-1], rel=0.01) and len(made) == 4
    assert (tmp_path / "notes.txt").exists()


def test_a_stale_factor_gives_way_in_the_middle_of_a_solve(tmp_path, monkeypatch):
    monkeypatch.setattr("ooc_ilu.em.solving.continuing._WIDEST", 100)
    efie = em.Efie(em.plate(1.5, 1.5, 15), frequency=3e8)
    options = {"incidence": (60, 0), "tau1": 0}
    swept = em.scattering_matrix(efie, tmp_path / "a", [0, 60], frequencies=[3e7, 3e8], **options)
    assert (
        relative_error(
            swept.amplitudes[1], em.scattering_matrix(efie, tmp_path / "b", [0, 60], **options).amplitudes[0]
        )
        < 0.01
    )


def test_the_command_sweeps_waves_and_sources(here, tmp_path):
    em.write_mesh("skew.obj", skew())
    (tmp_path / "at.csv").write_text("z (m);x (m);y (m)\n1,5;0;0\n2;1;0\n")
    for wave in ("--incidence 30,0 --pol H", "--dipole 0,0,0.5"):
        line = f"scatter skew.obj {wave} --phi 0:90:90 --points at.csv --fields f.csv --fields f.vtk --out t.csv"
        tables = []
        for frequency in ("250MHz:0.3GHz:25MHz --plot a.svg", "275MHz"):
            assert here(f"{line} --frequency {frequency}")[::2] == (0, "")
            tables.append([np.loadtxt(name, delimiter=",", skiprows=1) for name in ("t.csv", "f.csv")])
        (table, fields), (one_table, one_field) = tables
        assert table[:, 0].tolist() == np.repeat([250e6, 275e6, 300e6], 2).tolist()
        assert table[2:4, 1:] == pytest.approx(one_table, abs=0.05)
        assert relative_error(fields[2:4, 4:], one_field[:, 4:]) < 0.01
        assert one_field[:, 1:4].tolist() == meshio.read("f.vtk").points.tolist() == [[0, 0, 1.5], [1, 0, 2]]
    code, out, err = here("scatter skew.obj --frequency 200MHz,300MHz --phi 0 --maxiter 1")
    assert code == 1 and "not converged" in err and out.endswith("nan\n")


@pytest.mark.all_cores
def test_a_killed_sweep_finishes_within_its_least_cap(tmp_path):
    em.write_mesh(tmp_path / "dish.obj", em.paraboloid(4, 24))
    line = "-m ooc_ilu scatter dish.obj --frequency 290MHz:300MHz:5MHz --theta 0 --phi 0 --pol VV,HH"
    line += " --store s --json --memory"

    def start(cap):
        return subprocess.Popen([sys.executable, *line.split(), cap], cwd=tmp_path, stdout=-1, stderr=-1, text=True)

    job = start(cap := start("50MB").communicate()[1].split("at least ")[1].split(",")[0])
    while not list(tmp_path.glob("s/result-*/zarr.json")):
        if job.poll() is not None:
            assert job.returncode == 3, job.communicate()
            job = start(cap := job.communicate()[1].split("at least ")[1].split(",")[0])
        time.sleep(0.005)
    job.kill()
    job.communicate()
    result = json.loads(start(cap).communicate()[0])
    assert result.get("converged"), result
    assert result["peak_memory"] <= parse_size(cap)
    assert result["rcs_vv_dbsm"] == pytest.approx(result["rcs_hh_dbsm"], abs=0.1)


@pytest.mark.parametrize(
    "text", ["1 2 3\n4 5 6\n", "# places\nid,x,y,z\n1,1,2,3\n2,4,5,6", "y_m\tx_m\tz_m\r\n2\t1\t3\r\n5\t4\t6\r\n"]
)
def test_points_as_people_save_them(tmp_path, text):
    (tmp_path / "at").write_bytes(text.encode("utf-8-sig"))
    assert read_points(tmp_path / "at", 10**8).tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    "text", ["1 2\n3 4\n5 6\n", "1 2 3x\n4 5 6\n", "x_ell,y_ell,z_ell\n1,2,3\n", "r,theta,phi\n1,2,3\n", "", "1 2 nan"]
)
def test_points_that_may_be_misread_are_refused(tmp_path, text):
    (tmp_path / "at").write_text(text)
    with pytest.raises(InputError):
        read_points(tmp_path / "at", 10**8)


def test_a_point_on_the_surface_has_no_field():
    efie = em.Efie(em.plate(0.5, 0.5, 6), wavelength=1)
    with pytest.warns(RuntimeWarning, match="1 of the points lie on the surface"):
        E, _ = efie.fields(np.ones(efie.size), [(0.01, 0.02, 0), (0.01, 0.02, 0.001)])
    assert np.isnan(E[0]).all() and np.isfinite(E[1]).all()


def test_a_kill_while_a_pattern_is_derived_loses_no_solve(tmp_path, monkeypatch):
    plate = em.Efie(em.plate(1, 1, 8), wavelength=1)
    job = {"theta": 0, "incidence": (10, 0), "frequencies": [3e8], "sent": "V"}

    def killed(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("ooc_ilu.em.equations.model.Model.cross_section", killed)
        em.scattering_matrix(plate, tmp_path, **job)
    monkeypatch.delattr("ooc_ilu.em.solving.system.System.iterate")
    assert np.isfinite(em.scattering_matrix(plate, tmp_path, **job).amplitudes).all()
