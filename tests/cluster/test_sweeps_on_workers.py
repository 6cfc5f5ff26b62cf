"""Whole frequencies, and runs of angles, on the workers."""

import json
import logging
import os
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from matrices import relative_error

from ooc_ilu import InputError, em
from ooc_ilu.em.solving import system

STRIP = em.Efie(em.plate(0.47, 0.04, 24), frequency=3e8)
PORT = em.Port((0, 0, 0), (1, 0, 0))
HERTZ = np.linspace(2.5e8, 3.5e8, 12)


def leftovers(client):
    found = client.run(lambda dask_worker: list(Path(dask_worker.local_directory).glob("ooc-ilu-*")))
    return [path for paths in found.values() for path in paths]


def test_the_caller_solves_nothing_and_the_store_goes_on_without_a_cluster(client, tmp_path, monkeypatch):
    here = em.antenna(STRIP, tmp_path / "here", PORT, frequencies=HERTZ, theta=[0, 45])
    monkeypatch.delattr(system.System, "_check_scale")
    monkeypatch.delattr(system.System, "share_cap")
    there = em.antenna(STRIP, tmp_path / "there", PORT, frequencies=HERTZ, theta=[0], client=client)
    again = em.antenna(STRIP, tmp_path / "there", PORT, frequencies=HERTZ, theta=[0, 45])
    assert relative_error(there.z, here.z) < 1e-6
    assert relative_error(again.pattern().gain(), here.pattern().gain()) < 1e-3
    deadline = time.monotonic() + 30
    while leftovers(client) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not leftovers(client)


def test_a_killed_worker_costs_no_frequency(client, tmp_path, caplog):
    victim = psutil.Process(next(iter(client.run(os.getpid).values())))
    caplog.set_level(logging.INFO, "ooc_ilu")
    caplog.handler.addFilter(kill := lambda record: record.getMessage().startswith("3 of 12") and victim.kill())
    try:
        there = em.scattering_matrix(STRIP, tmp_path / "there", 30, frequencies=HERTZ, client=client)
    finally:
        caplog.handler.removeFilter(kill)
    here = em.scattering_matrix(STRIP, tmp_path / "here", 30, frequencies=HERTZ)
    assert not victim.is_running() and relative_error(there.amplitudes, here.amplitudes) < 2e-3


def test_the_workers_warnings_and_errors_reach_the_caller(client, tmp_path):
    cube = em.Efie(em.cube(0.6, 6), frequency=3e8)
    options = {"frequencies": HERTZ[:2], "client": client, "sent": "V"}
    with pytest.warns(RuntimeWarning, match="Of the angles"), pytest.warns(RuntimeWarning, match="Not converged"):
        em.scattering_matrix(cube, tmp_path / "cut", 30, maxiter=0, **options)
    with pytest.raises(InputError, match="method must be"):
        em.scattering_matrix(cube, tmp_path / "wrong", 30, method="none", **options)


def test_the_workers_solve_the_angles_of_one_frequency(client, tmp_path, monkeypatch):
    plate = em.Efie(em.plate(1.5, 1, 15), frequency=3e8)
    angles = np.arange(0.0, 90), 20
    here = em.scattering_matrix(plate, tmp_path / "here", *angles, rtol=1e-4)
    monkeypatch.delattr(system.System, "shared_space")
    monkeypatch.delattr(system.System, "iterate")
    there = em.scattering_matrix(plate, tmp_path / "there", *angles, client=client)
    kept = em.scattering_matrix(plate, tmp_path / "there", *angles)
    assert relative_error(there.amplitudes, here.amplitudes) < 2e-3
    assert np.array_equal(kept.amplitudes, there.amplitudes)


def test_the_command_takes_a_scheduler(client, tmp_path, monkeypatch, command_line):
    monkeypatch.chdir(tmp_path)
    em.write_mesh("strip.obj", STRIP.mesh)
    line = "antenna strip.obj --frequency 280MHz:320MHz:10MHz --port 0,0,0,1,0,0 --json"
    here, there = (command_line(f"{line} {more}") for more in ("", f"--store s --scheduler {client.scheduler.address}"))
    assert json.loads(there[1])["x1_ohm"] == pytest.approx(json.loads(here[1])["x1_ohm"], abs=1e-3)


@pytest.mark.parametrize(
    ("mesh", "part"), [(em.sphere(3.2, 20), "near-field-cfie"), (em.cylinder(1.3, 4, 30), "coarse-waves")]
)
def test_the_workers_read_the_aid_from_the_store(client, tmp_path, mesh, part):
    efie = em.Efie(mesh, wavelength=1)
    angles = np.linspace(20, 24, 32), 0
    here = em.scattering_matrix(efie, tmp_path / "here", *angles, sent="V", cfie_start=True)
    there = em.scattering_matrix(efie, tmp_path / "there", *angles, sent="V", cfie_start=True, client=client)
    assert (tmp_path / "there" / part).exists() and there.iterations[0] < 1.5 * here.iterations[0]
    assert relative_error(there.amplitudes, here.amplitudes) < 0.01
