"""File systems, containers and libraries that differ from this machine's."""

import fcntl
import http.server
import os
import shutil
import stat
import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import ooc_ilu
from ooc_ilu import em, gallery
from ooc_ilu.runtime import memory, threads, url
from ooc_ilu.store import lock

GB = 10**9


@pytest.mark.parametrize("unseen", [stat.S_ISDIR, stat.S_ISREG], ids=["as on NFS", "as by the first release"])
def test_either_lock_alone_keeps_a_second_writer_out(tmp_path, monkeypatch, unseen):
    flock = fcntl.flock
    monkeypatch.setattr(fcntl, "flock", lambda fd, how: unseen(os.fstat(fd).st_mode) or flock(fd, how))
    with lock.exclusive(tmp_path), pytest.raises(ooc_ilu.StoreError, match="another process is writing"):
        ooc_ilu.factor(np.eye(3), tmp_path)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("folder", "limit", "usage", "prefix"),
    [
        ("job", "memory.max", "memory.current", ""),
        ("memory/job", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ],
)
def test_the_other_processes_of_a_container_count_but_its_cache_does_not(tmp_path, folder, limit, usage, prefix):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "own").write_text("0::/job\n")
    cache = f"{prefix}active_file {GB}\n{prefix}inactive_file {2 * GB}"
    for name, value in {limit: 40 * GB, usage: 39 * GB, "memory.stat": cache}.items():
        (tmp_path / folder / name).write_text(f"{value}\n")
    assert memory._container_headroom(tmp_path, tmp_path / "own") == [4 * GB]


@pytest.mark.parametrize("form", ["file://{}", "file:{}", "file://localhost{}", "FILE://{}"])
def test_file_urls(tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    P = ooc_ilu.factor(np.eye(3), form.format(f"{tmp_path}/my%20run%C3%A9#1"))
    assert P.info.path == str(tmp_path / "my runé#1") and len(os.listdir()) == 1


def test_a_store_that_the_first_release_put_at_an_escaped_name_is_found(tmp_path):
    ooc_ilu.factor(np.eye(3), tmp_path / "my%20run")
    assert ooc_ilu.open((tmp_path / "my run").as_uri()).info.path == str(tmp_path / "my%20run")


def test_a_server_that_ignores_ranges_is_blamed_and_not_the_store(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    ooc_ilu.factor(gallery.poisson(60, 2), tmp_path / "a.zarr", ordering="rcm", blocks=1, tau1=0)
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with pytest.raises(ooc_ilu.StoreError, match="cannot send a part of a file"):
            ooc_ilu.open(f"http://127.0.0.1:{server.server_port}/a.zarr", memory=url.OVERHEAD + 5_500_000) @ np.ones(
                3600
            )
        server.shutdown()


def test_a_chunk_that_has_gone_with_its_folder_is_made_again(tmp_path):
    efie = em.Efie(em.sphere(1, 4), wavelength=2)
    expected = efie.multipole(tmp_path) @ (x := np.ones(efie.size))
    shutil.rmtree(tmp_path / "0" / "c")
    assert np.array_equal(efie.multipole(tmp_path) @ x, expected)


def test_accelerate_is_held_on_each_thread_and_then_restored(monkeypatch):
    modes = threading.local()
    library = SimpleNamespace(
        BLASGetThreading=lambda: getattr(modes, "mode", 0), BLASSetThreading=partial(setattr, modes, "mode")
    )
    monkeypatch.setattr(threads, "_accelerate", lambda: library)
    with threads.serial_blas(), threads.blas_pool(1) as pool:
        assert (library.BLASGetThreading(), pool.submit(library.BLASGetThreading).result()) == (1, 1)
    assert library.BLASGetThreading() == 0


@pytest.mark.parametrize("flags", ["--blocks 1 --blocks=2", "--symmetric --no-symmetric"])
def test_a_flag_given_twice_is_warned_of(tmp_path, command_line, flags):
    sp.save_npz(tmp_path / "A.npz", gallery.poisson(10, 2))
    code, _, err = command_line(f"plan {tmp_path}/A.npz {flags}")
    assert code == 0 and "is given more than once, and only the last counts" in err
