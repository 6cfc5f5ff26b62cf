"""Factorization and applying on a LocalCluster."""

import gc
import json
import logging
import os
import shutil
import threading
import time

import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from matrices import contents, near_field, random_vectors, relative_error, saddle_point

import ooc_ilu
from ooc_ilu import em
from ooc_ilu.cli import main
from ooc_ilu.factorization import graph
from ooc_ilu.store.folder import Store

N = 9000
M, COORDS = near_field(N, "complex general", diagonal=1.2)
OPTIONS = {"coords": COORDS, "blocks": 8, "tau1": 0.01, "form": "schur", "ordering": "dissection", "memory": "200MB"}
B = random_vectors((N, 3))


def levels(store):
    return contents(store / "levels")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    store = tmp_path_factory.mktemp("alone")
    return store, ooc_ilu.factor(M, store, **OPTIONS)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def kill_a_worker(client):
    pid = next(iter(client.run(os.getpid).values()))
    return lambda: psutil.Process(pid).kill()


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (M, {}),
        (M, {"kappa": 2, "tau2": 0.02}),
        (M, {"form": "inverse", "tau1": 0.03}),
        (M + M.conj().T, {"form": "inverse", "tau1": 0.003, "ordering": "geometric", "compression": "zstd"}),
        (saddle_point(58), {"coords": None, "tau1": None, "form": "auto", "ordering": "auto"}),
    ],
    ids=["schur", "deferring", "inverse", "inverse in a chain", "saddle point by default"],
)
def test_the_same_bits_as_one_process_and_the_same_apply(client, tmp_path, matrix, options):
    one = ooc_ilu.factor(matrix, tmp_path / "one", **OPTIONS | options)
    many = ooc_ilu.factor(matrix, tmp_path / "many", client=client, **OPTIONS | options)
    assert levels(tmp_path / "many") == levels(tmp_path / "one")
    assert sorted(os.listdir(tmp_path / "many")) == ["levels", "plan", "summary", "zarr.json"]
    for trans in "NTH":
        assert relative_error(many.solve(B[: matrix.shape[0]], trans), one.solve(B[: matrix.shape[0]], trans)) < 1e-4


def test_half_of_the_levels_wait_for_none(alone):
    assert Store(alone[0]).read_plan(10**9).layout.first_needed() == [0, 1, 0, 3, 3, 5, 3, 0]


def test_factors_stay_off_the_scheduler_and_with_their_workers(client, tmp_path):
    from distributed import get_task_stream

    with get_task_stream(client) as stream:
        P = ooc_ilu.factor(M, tmp_path / "s", client=client, **OPTIONS)
    assert len(stream.data) == 8 and sum(task["nbytes"] for task in stream.data) < P.info.disk_bytes / 100
    first = P @ B[:, 0]
    shutil.rmtree(tmp_path / "s" / "levels")
    with get_task_stream(client) as stream:
        assert np.array_equal(P @ B[:, 0], first)
    assert len({task["worker"] for task in stream.data}) == 2
    assert sum(task["nbytes"] for task in stream.data) < 2.5 * 8 * N

    def holdings():
        from ooc_ilu.apply.on_cluster import _holdings

        return len(_holdings)

    del P
    gc.collect()
    wait_until(lambda: not any(client.run(holdings).values()))


def test_a_worker_killed_while_factoring_costs_only_time(client, tmp_path, alone):
    kill, store = kill_a_worker(client), tmp_path / "s"
    killer = threading.Thread(
        target=lambda: (wait_until(lambda: len(list(store.glob("scratch/*.partial"))) == 2), kill())
    )
    killer.start()
    ooc_ilu.factor(M, store, client=client, **OPTIONS)
    killer.join()
    assert levels(store) == levels(alone[0])


def test_a_worker_killed_while_applying_costs_only_time(client, alone):
    P, expected, kill = ooc_ilu.open(alone[0], client=client), alone[1] @ B, kill_a_worker(client)
    before = set(client.nthreads())
    threading.Timer(0.3, kill).start()
    while len(now := set(client.nthreads())) < 2 or now == before:
        assert relative_error(P @ B, expected) < 1e-5
    assert relative_error(P @ B, expected) < 1e-5


def test_a_task_that_runs_twice_at_once_or_later_does_no_harm(tmp_path, alone, monkeypatch):
    make, meeting = graph.make_level, threading.Barrier(2)
    factor_levels = graph.factor_levels
    monkeypatch.setattr(graph, "factor_levels", lambda *given: (meeting.wait(30), factor_levels(*given))[1])

    def three_times(*arguments):
        twin = threading.Thread(target=make, args=arguments)
        twin.start()
        make(*arguments)
        twin.join()
        return make(*arguments)

    monkeypatch.setattr(graph, "make_level", three_times)
    monkeypatch.setattr("ooc_ilu.api.job.Factorization._on_threads", as_tasks)
    ooc_ilu.factor(M, tmp_path, **OPTIONS)
    assert levels(tmp_path) == levels(alone[0])


def as_tasks(job, plan, matrix, shares, done, todo, advance):
    return [job.store.read_level(m, plan) for m in graph.in_turn(job.store, plan, matrix, shares, todo)]


@pytest.mark.parametrize("begun_on_cluster", [True, False])
def test_a_store_moves_between_cluster_and_laptop(client, tmp_path, alone, begun_on_cluster, caplog):
    class Interrupt(logging.Handler):
        def emit(self, record):
            if len(list(tmp_path.glob("levels/*/zarr.json"))) >= 3:
                raise KeyboardInterrupt

    first, second = (client, None) if begun_on_cluster else (None, client)
    caplog.set_level(logging.INFO, "ooc_ilu")
    logging.getLogger("ooc_ilu").addHandler(handler := Interrupt())
    try:
        with pytest.raises(KeyboardInterrupt):
            ooc_ilu.factor(M, tmp_path, client=first, **OPTIONS)
    finally:
        logging.getLogger("ooc_ilu").removeHandler(handler)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("levels/*/zarr.json")}
    P = ooc_ilu.factor(M, tmp_path, client=second, **OPTIONS)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert levels(tmp_path) == levels(alone[0]) and relative_error(P @ B, alone[1] @ B) < 1e-5


def test_levels_beyond_a_gap_are_kept_unless_they_follow_from_it(tmp_path, alone):
    shutil.copytree(alone[0], store := tmp_path / "s")
    shutil.rmtree(store / "levels" / "3")
    before = [(store / "levels" / str(m)).exists() and (store / "levels" / str(m)).stat().st_mtime_ns for m in range(8)]
    ooc_ilu.factor(M, store, **OPTIONS)
    assert [m for m in range(8) if (store / "levels" / str(m)).stat().st_mtime_ns != before[m]] == [3, 4, 6, 7]
    assert levels(store) == levels(alone[0])


def test_errors_come_back_as_ours(client, tmp_path, alone):
    shutil.copytree(alone[0], store := tmp_path / "s")
    P = ooc_ilu.open(store, client=client)
    with (store / "levels/5/values/c/0").open("r+b") as chunk:
        chunk.write(b"damage")
    with pytest.raises(ooc_ilu.StoreError, match=r"level 5 .* is damaged"):
        P @ B
    with pytest.raises(ooc_ilu.BreakdownError):
        ooc_ilu.factor(np.ones((4, 4)), tmp_path / "singular", tau1=0, client=client)
    with pytest.raises(ooc_ilu.StoreError, match="that all workers see"):
        ooc_ilu.factor(np.eye(4), f"memory://{tmp_path.name}", client=client)
    with pytest.raises(ooc_ilu.InputError, match="must be a dask"):
        ooc_ilu.open(store, client="tcp://127.0.0.1:8786")


def test_a_coarse_level_on_a_cluster_and_at_a_url(client, tmp_path):
    A = ooc_ilu.gallery.poisson(12) + sp.eye_array(12**3, k=1) / 5
    options = {"near_null": np.ones(12**3), "tau1": 0.1, "blocks": 4, "memory": "400MB"}
    one = ooc_ilu.factor(A, tmp_path / "one", **options)
    many = ooc_ilu.factor(A, tmp_path / "many", client=client, **options)
    remote = ooc_ilu.factor(A, "memory://coarse.zarr", **options)
    assert one.info.coarse_unknowns and levels(tmp_path / "many") == levels(tmp_path / "one")
    b = np.cos(np.arange(12**3))
    for trans in "NT":
        assert relative_error(many.solve(b, trans), one.solve(b, trans)) < 1e-5
        assert np.array_equal(remote.solve(b, trans), one.solve(b, trans))


def test_on_s3(client, s3, alone):
    P = ooc_ilu.factor(M, s3.url, client=client, **OPTIONS)
    assert relative_error(P @ B, alone[1] @ B) < 1e-5
    assert np.array_equal(ooc_ilu.open(s3.url) @ B, alone[1] @ B)


def test_the_near_field_is_assembled_by_the_workers(client, tmp_path):
    efie = em.Efie(em.plate(5, 4, 50), wavelength=1)
    one, many = em.Solver(efie, tmp_path / "one"), em.Solver(efie, tmp_path / "many", client=client)
    assert contents(tmp_path / "many" / "near-field") == contents(tmp_path / "one" / "near-field")
    assert relative_error(many.solve(efie.plane_wave()).x, one.solve(efie.plane_wave()).x) < 1e-3


def test_so_are_those_of_aim(client, tmp_path):
    efie = em.Efie(em.patch_array(5), frequency=3.7e9, substrate=em.Substrate(2.17, 1.58e-3))
    one, many = efie.aim(tmp_path / "one"), efie.aim(tmp_path / "many", client=client)
    assert np.array_equal(many @ efie.plane_wave(), one @ efie.plane_wave())


def test_a_sweep_on_s3(client, s3, tmp_path):
    efie, options = em.Efie(em.plate(0.6, 0.4, 6), frequency=3e8), {"frequencies": [2.9e8, 3e8], "product": "aim"}
    here = em.scattering_matrix(efie, tmp_path, 30, **options)
    for _ in range(2):
        there = em.scattering_matrix(efie, f"{s3.url}/sweep", 30, client=client, **options)
        assert relative_error(there.amplitudes, here.amplitudes) < 1e-3


def test_the_commands_take_a_scheduler(client, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sp.save_npz("M.npz", M)
    np.save("b.npy", B[:, 0])
    scheduler = ["--scheduler", client.scheduler.address, "--json"]
    assert main(["factor", "M.npz", "s", "--blocks", "4", *scheduler]) == 0
    capsys.readouterr()
    assert main(["solve", "M.npz", "b.npy", "--store", "s", *scheduler]) == 0
    assert json.loads(capsys.readouterr().out)["residual"] < 1e-6
    assert main(["factor", "M.npz", "s", "--scheduler", "nonsense://"]) == 6
