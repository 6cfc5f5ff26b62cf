"""A full disk, a kill and a power cut at every change to the disk."""

import errno
import os
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from promises.harness import contents, hard_job, record, restore

import ooc_ilu
from ooc_ilu import StoreError, tuned
from ooc_ilu.chooser import standard
from ooc_ilu.matrix import runs
from ooc_ilu.runtime import disk
from ooc_ilu.store.folder import Store
from ooc_ilu.store.info import inspect
from ooc_ilu.store.level import GrowingLevel

pytestmark = [
    pytest.mark.filterwarnings("ignore:the preconditioner is poor"),
    pytest.mark.usefixtures("one_core", "warm_heap"),
]
SCENARIOS = ["fresh inverse", "fresh schur", "overwrite inverse", "repair schur", "tightening schur", "fresh tree"]

LEFTOVERS = "scratch", "writer.lock"  # no part of a store, and the next run removes them


@dataclass
class Job:
    path: Path
    store: Path
    options: dict
    before: dict | None = None  # what the store holds at the start
    sound: frozenset = frozenset()  # the levels of that which must be kept
    after: dict | None = None

    def run(self):
        return ooc_ilu.factor(self.path, self.store, **self.options)


@pytest.fixture
def folder(tmp_path):
    """In memory where that can be had, as these tests make and remove folders by the ten thousand."""
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else tmp_path) as name:
        yield Path(name)


@pytest.fixture(params=SCENARIOS)
def job(request, folder, monkeypatch):
    scenario, form = request.param.split()
    monkeypatch.setattr(runs, "RUN_BYTES", 1)
    M, options = hard_job(form, n=90, blocks=3 if scenario in ("fresh", "repair") else 2)
    if scenario == "tightening":
        monkeypatch.setattr(tuned, "NEGLIGIBLE_MULTIPLICATIONS", 0)
        first = {}  # the first tolerance that is tried counts as poor
        monkeypatch.setattr(standard, "is_poor", lambda r, *_: first.setdefault(0, r.settings.tau1) == r.settings.tau1)
        options |= {"tau1": None, "tau2": None, "ordering": "dissection"}
    scipy.io.mmwrite(folder / "M.mtx", M)
    (folder / "disk").mkdir()
    job = Job(folder / "M.mtx", folder / "disk" / "store", options)
    info = job.run().info
    job.after = contents(job.store)
    if scenario == "tightening":
        assert any("the whole factor gave a probe" in choice for choice in info.choices)
    elif scenario == "overwrite":
        ooc_ilu.factor(M.T, job.store, **options | {"blocks": 4, "overwrite": True})
        job.before, job.options = contents(job.store), options | {"overwrite": True}
    elif scenario == "repair":
        job.before = job.after | {"levels/1/values/c/0": job.after["levels/1/values/c/0"][::-1]}
        job.sound = frozenset({(record(job.store / "plan")["seal"], 0)})
    restore(job.store, job.before)
    return job


@contextmanager
def watching(job, before, after=lambda name, target: None):
    """Call back around each change to the disk. Yields the growing set of committed levels."""
    committed, commit = set(job.sound), GrowingLevel.commit

    def committing(level):
        commit(level)
        committed.add((level._plan.seal, level.number))

    def wrap(name, real):
        def wrapped(*arguments):
            before(name, real, arguments)
            real(*arguments)
            after(name, arguments[0])

        return wrapped

    with pytest.MonkeyPatch.context() as patch:
        for name in ("write", "sync", "sync_folder", "rename", "remove"):
            patch.setattr(disk, name, wrap(name, getattr(disk, name)))
        patch.setattr(GrowingLevel, "commit", committing)
        yield committed


def check_recovery(job, committed, grown, where):
    found = contents(job.store) if job.store.exists() else {}
    try:
        ooc_ilu.open(job.store, memory="200MB") @ np.ones(90)
    except StoreError:
        if "plan/zarr.json" in found and "summary/zarr.json" not in found:
            assert not inspect(Store(job.store), 10**8).finished, where  # and it is not taken for damaged
    else:
        kept = {name: data for name, data in found.items() if not name.startswith(LEFTOVERS)}
        assert kept in (job.after, job.before), f"a mixed store opens {where}"
    grown.clear()
    job.run()
    assert contents(job.store) == job.after, where
    assert committed.isdisjoint(grown), f"a committed level was made again {where}"


def test_each_write_sync_and_rename_fails_in_turn(job, grown):
    calls = []

    def fail_in_turn(name, real, arguments):
        if name != "remove":
            calls.append(name)
            if len(calls) == turn:
                if name == "write":
                    data = bytes(memoryview(arguments[1]))
                    real(arguments[0], data[: len(data) // 2])
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    turn, seen = 0, set()
    with watching(job, fail_in_turn):
        job.run()
    assert set(calls) == {"write", "sync", "sync_folder", "rename"}
    for turn in range(1, len(calls) + 1):
        calls.clear()
        restore(job.store, job.before)
        with watching(job, fail_in_turn) as committed, pytest.raises(StoreError, match="Free some space"):
            job.run()
        state = frozenset(contents(job.store).items()), frozenset(committed)
        if state not in seen:  # several syncs in a row leave the same files
            seen.add(state)
            check_recovery(job, committed, grown, f"after call {turn}, a {calls[-1]}")


class Platter:
    """What a power cut would leave: a file's bytes as last synced, and a folder's names as last synced."""

    def __init__(self, root, stack):
        self.root, self.stack, self.data, self.names, self.inodes = root, stack, {}, {}, set()
        for path in (root, *root.rglob("*")):
            self.synced(path)

    def inode(self, path):
        if (inode := path.stat().st_ino) not in self.inodes:
            self.inodes.add(inode)
            self.stack.callback(os.close, os.open(path, os.O_RDONLY))  # so that its number is not used again
        return inode

    def listing(self, folder):
        return {path.name: (self.inode(path), path.is_dir()) for path in folder.iterdir()}

    def synced(self, path):
        if path.is_dir():
            self.names[self.inode(path)] = self.listing(path)
        else:
            self.data[self.inode(path)] = path.read_bytes()

    def note(self, name, target):
        if name in ("sync", "sync_folder"):
            self.synced(Path(target.name) if name == "sync" else target)

    def after_cut(self, store):
        """With no unsynced name, and with all of them, as they may reach the disk before their data."""

        def walk(folder, prefix):
            for name, (inode, is_folder) in self.names.get(folder, {}).items():
                yield prefix + name, None if is_folder else self.data.get(inode, b"")
                if is_folder:
                    yield from walk(inode, f"{prefix}{name}/")

        top = self.names[self.inode(self.root)].get(store.name)
        yield dict(walk(top[0], "")) if top else None
        if store.exists():
            names = {path.relative_to(store).as_posix(): path for path in store.rglob("*")}
            yield {name: None if p.is_dir() else self.data.get(self.inode(p), b"") for name, p in names.items()}


posix = pytest.mark.skipif(sys.platform == "win32", reason="the model holds folders open")


@posix
def test_a_power_cut_at_each_change(job, grown):
    states = {}

    def cut(*_):
        for files in platter.after_cut(job.store):
            states[None if files is None else frozenset(files.items())] = files, set(committed)

    with ExitStack() as stack:
        platter = Platter(job.store.parent, stack)
        with watching(job, lambda *_: None, lambda *call: (platter.note(*call), cut())) as committed:
            job.run()
        safe = next(platter.after_cut(job.store))
    assert {name: data for name, data in safe.items() if not name.startswith(LEFTOVERS)} == job.after
    assert len(states) > 20
    for number, (files, kept) in enumerate(states.values()):
        restore(job.store, files)
        check_recovery(job, kept, grown, f"in state {number}")


@posix
@pytest.mark.parametrize("job", ["fresh schur"], indirect=True)
@pytest.mark.parametrize("group", ["plan", "levels/1", "summary"])
def test_a_commit_that_a_kill_left_unsynced_is_synced_by_the_next_run(job, group):
    def kill(name, real, arguments):
        if (job.store / group / "zarr.json").exists():
            raise KeyboardInterrupt

    with ExitStack() as stack:
        platter = Platter(job.store.parent, stack)
        with watching(job, kill, platter.note), pytest.raises(KeyboardInterrupt):
            job.run()
        with watching(job, lambda *_: None, platter.note):
            job.run()
        assert job.after.items() <= next(platter.after_cut(job.store)).items()
