"""Stores at a URL, with requests that fail or are slow."""

import json
import multiprocessing
import pickle
import sys
import time
from itertools import count

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import near_field, random_vectors

import ooc_ilu
from ooc_ilu import em
from ooc_ilu.cli import main

pytestmark = pytest.mark.usefixtures("one_core")
M, COORDS = near_field(400)
OPTIONS = {"coords": COORDS, "blocks": 3, "tau1": 0.01, "form": "schur", "memory": "400MB"}
B = random_vectors((400, 2))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return ooc_ilu.factor(M, tmp_path_factory.mktemp("local"), **OPTIONS) @ B


def puts(s3):
    return [path.partition(".zarr/")[2] for method, path in s3.requests if method == "PUT"]


def test_data_goes_first_and_its_record_last(s3, expected, tmp_path):
    P = ooc_ilu.factor(M, s3.url, **OPTIONS)
    order = puts(s3)
    for group in ("plan", "levels/0", "levels/1", "levels/2"):
        assert [name for name in order if name.startswith(f"{group}/")][-1] == f"{group}/zarr.json"
    assert order[-1] == "summary/zarr.json"
    assert np.array_equal(P @ B, expected) and np.array_equal(pickle.loads(pickle.dumps(P)) @ B, expected)
    s3.fs.get(s3.url, str(tmp_path / "copy"), recursive=True)
    assert np.array_equal(ooc_ilu.open(tmp_path / "copy") @ B, expected)
    assert sorted(path.name for path in (tmp_path / "copy").iterdir()) == ["levels", "plan", "summary", "zarr.json"]


def test_requests_that_fail_now_and_then_or_are_slow_are_only_repeated(s3, expected):
    numbers = count()
    s3.fault = lambda method, path: (
        {3: 500, 9: 503}.get(number := next(numbers) % 17) or time.sleep(0.1 * (number == 5))
    )
    assert np.array_equal(ooc_ilu.factor(M, s3.url, **OPTIONS) @ B, expected)
    assert next(numbers) > 100


def test_a_request_that_hangs_is_given_up_and_repeated(s3, expected, monkeypatch):
    ooc_ilu.factor(M, s3.url, **OPTIONS)
    monkeypatch.setattr("s3fs.S3FileSystem.read_timeout", 0.5)
    hangs = [True]
    s3.fault = lambda method, path: (
        time.sleep(3) if path.endswith("1/values/c/0") and method == "GET" and hangs and hangs.pop() else None
    )
    assert np.array_equal(ooc_ilu.open(s3.url) @ B, expected)
    assert sum(method == "GET" and path.endswith("1/values/c/0") for method, path in s3.requests) >= 2


@pytest.mark.parametrize(
    "last", ["plan/row_order/c/0", "levels/1/values/c/0", "levels/1/zarr.json", "summary/zarr.json"]
)
def test_an_outage_loses_no_finished_level(s3, expected, last):
    s3.fault = lambda method, path: 500 if last in puts(s3) else None
    with pytest.raises(ooc_ilu.StoreError, match=r"a request for .* failed.* finished work is kept"):
        ooc_ilu.factor(M, s3.url, **OPTIONS)
    s3.fault, s3.requests = None, []
    with pytest.raises(ooc_ilu.StoreError, match="unfinished"):
        ooc_ilu.open(s3.url)
    assert np.array_equal(ooc_ilu.factor(M, s3.url, **OPTIONS) @ B, expected)
    assert ("levels/0/zarr.json" in puts(s3)) == last.startswith("plan")


def test_a_failed_read_is_no_damage_but_damage_is(s3, expected):
    ooc_ilu.factor(M, s3.url, **OPTIONS)
    s3.fault, s3.requests = lambda method, path: 500 if "levels/1/values" in path else None, []
    with pytest.raises(ooc_ilu.StoreError, match="a request for"):
        ooc_ilu.factor(M, s3.url, **OPTIONS)
    assert {method for method, _ in s3.requests} <= {"GET", "HEAD"}
    s3.fault, chunk = None, f"{s3.url}/levels/1/values/c/0"
    s3.fs.pipe_file(chunk, s3.fs.cat_file(chunk)[::-1])
    with pytest.raises(ooc_ilu.StoreError, match=r"level 1 .* is damaged"):
        ooc_ilu.open(s3.url) @ B
    assert np.array_equal(ooc_ilu.factor(M, s3.url, **OPTIONS) @ B, expected)


def test_a_writer_stops_when_another_takes_over(s3):
    def take_over(method, path):
        if method == "PUT" and path.endswith("levels/0/zarr.json"):
            s3.fs.pipe_file(f"{s3.url}/writer.lock", b"another")

    s3.fault = take_over
    with pytest.raises(ooc_ilu.StoreError, match="another process has taken over"):
        ooc_ilu.factor(M, s3.url, **OPTIONS)
    assert not s3.fs.exists(f"{s3.url}/levels/1") and s3.fs.cat_file(f"{s3.url}/writer.lock") == b"another"


def test_other_things_and_bad_urls_are_refused(s3):
    s3.fs.pipe_file(f"{s3.url}/notes.txt", b"mine")
    for url, error, message in [
        (s3.url, ooc_ilu.StoreError, "not an ooc-ilu store"),
        ("s3://no-such-bucket/store", ooc_ilu.StoreError, "bucket"),
        ("nonsense://store", ooc_ilu.InputError, "cannot be reached"),
        ("memory://me:secret@store", ooc_ilu.InputError, "must not hold a password"),
    ]:
        with pytest.raises(error, match=message):
            ooc_ilu.factor(M, url, overwrite=True, **OPTIONS)
    assert len(s3.fs.find(s3.url)) == 1 and not s3.fs.exists("no-such-bucket")


@pytest.mark.parametrize("scheme", ["memory://", "file://", "local://"])
def test_other_file_systems_and_names_that_look_like_patterns(tmp_path, scheme, expected):
    url = f"{scheme}{tmp_path.as_posix()}/run"
    neighbour = ooc_ilu.factor(M, f"{url}1", **OPTIONS)
    ooc_ilu.factor(2 * M, f"{url}[1]", **OPTIONS)
    assert np.array_equal(ooc_ilu.factor(M, f"{url}[1]", overwrite=True, **OPTIONS) @ B, expected)
    assert np.array_equal(neighbour @ B, expected)


def test_the_commands(s3, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sp.save_npz("M.npz", M)
    np.save("b.npy", B)
    for line in (["factor", "M.npz"], ["info"], ["verify"], ["solve", "M.npz", "b.npy", "--store"]):
        assert main([*line, s3.url, "--json"]) == 0
        assert json.loads(capsys.readouterr().out).get("path", s3.url) == s3.url


def test_a_scattering_problem(tmp_path):
    efie = em.Efie(em.plate(1, 1, 10), wavelength=1)
    here, there = em.Solver(efie, tmp_path), em.Solver(efie, f"memory://{tmp_path.name}")
    assert np.array_equal(here.solve(efie.plane_wave()).x, there.solve(efie.plane_wave()).x)
    assert np.array_equal(here.monostatic_rcs(10, [0, 30]), there.monostatic_rcs(10, [0, 30]))


@pytest.mark.all_cores
def test_a_forked_child_has_its_own_connections(s3, expected):
    P, fork = ooc_ilu.factor(M, s3.url, **OPTIONS), multiprocessing.get_context("fork")
    child = fork.Process(target=lambda: sys.exit(not np.array_equal(P @ B, expected)), daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
