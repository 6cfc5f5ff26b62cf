"""`Solver` and `ooc-ilu scatter`: right values, within the cap, and resumed."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import meshio
import numpy as np
import pytest
from matrices import contents, relative_error

import ooc_ilu
from ooc_ilu import em
from ooc_ilu.em.solving import system

pytestmark = pytest.mark.usefixtures("one_core")
FREQUENCY = "--frequency 299.792458MHz"  # a wavelength of 1 m


def save(path, mesh, scale=1):
    meshio.write(path, meshio.Mesh(mesh.points * scale, [("triangle", mesh.triangles)]))


@pytest.fixture
def run(tmp_path, monkeypatch, command_line):
    monkeypatch.chdir(tmp_path)
    save("ball_$x$.obj", em.sphere(1, 10), 1000)
    save("plate.obj", em.plate(1.2, 0.6, 12))
    return command_line


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, ndmin=1)


@pytest.mark.parametrize(("flags", "plane"), [("--pol V", 90), ("--pol h --formulation CFIE", 0)])
def test_a_bistatic_cut_of_a_sphere(run, flags, plane):
    outputs = "--out rcs.csv --plot rcs.png --currents J.vtu"
    code, _, err = run(
        f"scatter ball_$x$.obj --units mm {FREQUENCY} --incidence 90,0 --phi -180:0:10 {flags} {outputs}"
    )
    assert (code, err) == (0, "")
    found = table("rcs.csv")
    assert found.dtype.names == ("theta_deg", "phi_deg", "rcs_dbsm")
    assert found["phi_deg"].tolist() == list(range(-180, 1, 10)) and set(found["theta_deg"]) == {90}
    assert abs(found["rcs_dbsm"] - 10 * np.log10(em.mie_rcs(1, 1, -found["phi_deg"], plane))).mean() < 0.3
    assert len(meshio.read("J.vtu").cell_data["J_abs"][0]) == 800


def test_a_monostatic_grid_is_that_of_dense_solves(run):
    code, out, _ = run(
        f"scatter plate.obj {FREQUENCY} --monostatic --theta 0:80:8 --phi 0:90:10 --pol H --plot a.svg --json"
    )
    found = json.loads(out)
    efie = em.Efie(em.plate(1.2, 0.6, 12), wavelength=1)
    angles = found["theta_deg"], found["phi_deg"]
    X = np.linalg.solve(efie.dense(), efie.plane_wave(*angles, "H"))
    expected = np.array([efie.rcs(x, θ, φ, "H") for x, θ, φ in zip(X.T, *angles, strict=True)])
    assert (code, len(expected)) == (0, 110)
    assert np.allclose(10 ** (np.array(found["rcs_dbsm"]) / 20), np.sqrt(expected), atol=5e-3 * np.sqrt(expected.max()))


def test_a_dipole_over_a_plate_beams_upwards(run):
    code, out, _ = run(f"scatter plate.obj {FREQUENCY} --dipole 0,0,0.25,1,0,0 --theta 0:180:180 --phi 0")
    heading, up, down = out.splitlines()[-3:]
    assert (code, heading) == (0, "theta_deg,phi_deg,directivity_dbi")
    assert 5 < float(up.split(",")[2]) < 8 and float(down.split(",")[2]) < -3


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("--frequency fast", 2, "such as 3.5GHz"),
        (f"{FREQUENCY} --phi 0:10:-1", 2, "must lead from START to STOP"),
        (f"{FREQUENCY} --monostatic --incidence 0,0", 2, "not allowed with"),
        (f"{FREQUENCY} --formulation mfie", 2, "needs a closed surface"),
        (f"{FREQUENCY} --out nowhere/rcs.csv", 2, "there is no folder"),
        (f"{FREQUENCY} --monostatic --currents J.vtu", 2, "one wave"),
        (f"{FREQUENCY} --digits 9", 2, "from 1 to 5"),
        (f"{FREQUENCY} --store .", 4, "holds other things"),
        (f"{FREQUENCY} --memory 200MB", 3, "needs a memory cap of at least"),
        (f"{FREQUENCY} --maxiter 1", 1, "maxiter=1"),
        (f"{FREQUENCY} --maxiter 1 --monostatic --phi 0:9 --pol H", 1, "10 of 10 angles have no value"),
        ("--frequency 600MHz --units m --phi 0", 0, "too coarse"),
    ],
)
def test_mistakes_and_failures(run, flags, code, message):
    outcome = run(f"scatter plate.obj {flags}")
    assert outcome[0] == code and message in outcome[2]


def test_a_sweep_goes_on_after_its_last_batch(tmp_path, monkeypatch):
    efie = em.Efie(em.plate(1, 1, 10), wavelength=1)
    phi = np.arange(12.0)
    solve = ooc_ilu.solve
    asked = []
    whole = em.Solver(efie, tmp_path / "whole").monostatic_rcs(40, phi)

    def counted(A, b, *arguments, **options):
        asked.append(b.shape[1])
        if len(asked) == 3:
            raise KeyboardInterrupt
        return solve(A, b, *arguments, **options)

    monkeypatch.setattr(system, "_BATCH", 4)
    monkeypatch.setattr(ooc_ilu, "solve", counted)
    with pytest.raises(KeyboardInterrupt):
        em.Solver(efie, tmp_path / "stopped").monostatic_rcs(40, phi)
    again = em.Solver(efie, tmp_path / "stopped")
    assert np.allclose(again.monostatic_rcs(40, phi[::-1])[::-1], whole, rtol=1e-2)
    assert asked == [4, 4, 4, 4]
    next((tmp_path / "stopped").glob("echo-*/c/0")).write_bytes(bytes(32))
    assert np.allclose(again.monostatic_rcs(40, phi), whole, rtol=1e-2) and len(asked) == 5
    assert not np.allclose(again.monostatic_rcs(40, phi, "H"), whole, rtol=1e-2)


@pytest.mark.all_cores
def test_killed_in_each_phase_it_finishes_within_its_least_cap(tmp_path):
    save(tmp_path / "dish.obj", em.paraboloid(8, 44))
    line = f"-m ooc_ilu scatter dish.obj {FREQUENCY} --theta 0 --phi 0 --store s --blocks 20 --json --memory"

    def start(cap):
        return subprocess.Popen([sys.executable, *line.split(), cap], cwd=tmp_path, stdout=-1, stderr=-1, text=True)

    cap = "100MB"
    for sign in ("near-field/0", "factor/levels/2", "checkpoint/*-step-1"):
        job = start(cap)
        while not (found := list(tmp_path.glob(f"s/{sign}/zarr.json"))):
            if job.poll() is not None:
                assert job.returncode == 3, job.communicate()
                job = start(cap := job.communicate()[1].split("at least ")[1].split(",")[0])
            time.sleep(0.005)
        job.kill()
        job.communicate()
        if "/levels" not in sign and "step" not in sign:
            first = found[0], found[0].stat().st_mtime_ns
    result = json.loads(start(cap).communicate()[0])
    assert result["converged"] and result["peak_memory"] <= ooc_ilu.runtime.memory.parse_size(cap)
    assert first[0].stat().st_mtime_ns == first[1]
    efie = em.Efie(em.read_mesh(tmp_path / "dish.obj"), wavelength=1)
    x = em.Solver(efie, tmp_path / "whole").solve(efie.plane_wave()).x
    assert result["rcs_dbsm"] == pytest.approx([10 * np.log10(efie.rcs(x, 0))], abs=0.05)


@pytest.mark.all_cores
@pytest.mark.parametrize("name", ["shelf-1", "shelf-2"])
def test_a_released_shelf_is_taken_up_whole(tmp_path, monkeypatch, name):
    store = shutil.copytree(Path(__file__).parent / name, tmp_path / "s")
    efie = em.Efie(em.plate(1, 0.125, 8), wavelength=1)
    before = contents(store)
    b = efie.plane_wave()
    x = np.linalg.solve(efie.dense(), b)
    monkeypatch.setattr("ooc_ilu.em.basis.assembly.Assembler.block", None)
    solver = em.Solver(efie, store)
    assert relative_error(solver.A @ x, b) < 1e-2
    assert solver.monostatic_rcs(0, 0) == pytest.approx(efie.rcs(x, 0, 0, "V"), rel=1e-2)
    assert contents(store) == before
