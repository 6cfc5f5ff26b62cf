"""A record with a fitting seal and a wrong value is refused or repaired. OOC_ILU_MUTANTS multiplies the cases."""

import json
import os
import random
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from promises.harness import Rows, contents, hard_job, record, reseal, restore

import ooc_ilu
from ooc_ilu import OocIluError, em
from ooc_ilu.cli import main
from ooc_ilu.errors import DamageError
from ooc_ilu.matrix import runs
from ooc_ilu.matrix.intake import as_stream
from ooc_ilu.runtime import disk
from ooc_ilu.store.folder import Store
from ooc_ilu.store.info import find_damage, inspect

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("one_core", "warm_heap")]
TIMES = int(os.environ.get("OOC_ILU_MUTANTS", "1"))
N, BUDGET = 60, 10**8
GONE = object()
STRANGERS = [GONE, None, True, -1, 0, 2**31, 2**62, 10**400, -0.5, 1e308, "", "1", [], [[]], [1, 2], {}, {"a": 1}]
WORDS = ["inverse", "schur", "general", "hermitian", "float32", "complex128", "zstd", "none", "definite", "threshold"]


def places(value, path=()):
    """The path of every part of a record, with no more than two items of a long list."""
    yield path
    if isinstance(value, dict) and path != ("outlook",):
        keys = sorted(value.keys() - {"seal"})
    else:
        keys = [*range(len(value))] if isinstance(value, list) else []
        keys = keys if len(keys) < 9 else [0, keys[-1]]
    for key in keys:
        yield from places(value[key], (*path, key))


def mutate(rng, stored):
    """Put a stranger, or a neighbour of the true value, in one place."""
    *parents, key = rng.choice(list(places(stored))[1:])
    for parent in parents:
        stored = stored[parent]
    old = stored[key]
    neighbours = {bool: lambda: [not old], int: lambda: [old + 1, old - 1, float(old)], str: lambda: WORDS}
    new = rng.choice(neighbours.get(type(old), lambda: STRANGERS)() if rng.random() < 0.3 else STRANGERS)
    print(*parents, key, "was", repr(old)[:60], "and is", repr(new)[:60])  # for the report of a failure
    if new is GONE:
        del stored[key]
    else:
        stored[key] = new


def forge(store, group, change):
    """Alter a record, and make those that name its seal agree."""
    if group == ".":
        document = json.loads((store / "zarr.json").read_text())
        change(document["attributes"]["ooc_ilu"])
        (store / "zarr.json").write_bytes(disk.encode(document))
        return
    reseal(store / group, change)
    levels = sorted(store.glob("levels/?"))
    plan = record(store / "plan")["seal"]
    for level in levels if group == "plan" else ():
        reseal(level, lambda stored: stored.update(plan=plan))
    if group != "summary" and (store / "summary").exists():
        seals = [record(level)["seal"] for level in levels]
        reseal(store / "summary", lambda stored: stored.update(plan=plan, levels=seals))


@pytest.mark.parametrize("is_finished", [True, False])
@pytest.mark.parametrize(("form", "compression"), [("inverse", "none"), ("schur", "zstd"), ("tree", "none")])
def test_a_store(tmp_path, form, compression, is_finished):
    M, options = hard_job(form, N, blocks=2)
    options |= {"compression": compression, "threads": 1}
    store = tmp_path / "store"
    ooc_ilu.factor(M, store, **options)
    if not is_finished:
        disk.remove(store / "summary")
        disk.remove(store / "levels/1")
    groups = [".", *6 * ["plan"], *4 * ["levels/0"], *2 * is_finished * ["summary"]]
    sound = contents(store)
    uses = [
        lambda: inspect(Store(store), BUDGET)._repr_html_(),
        lambda: find_damage(Store(store), BUDGET, int),
        lambda: ooc_ilu.open(store, memory=BUDGET) @ np.ones(N),
        lambda: ooc_ilu.factor(M, store, **options) @ np.ones(N),
    ]
    for seed in range(10 * TIMES):
        rng = random.Random(f"{form} {is_finished} {seed}")
        restore(store, sound)
        forge(store, rng.choice(groups), lambda stored, rng=rng: mutate(rng, stored))
        for use in uses:
            with suppress(OocIluError):
                use()


@pytest.mark.parametrize(
    ("group", "change"),
    [
        (".", lambda stored: stored.update(format="2")),
        ("plan", lambda stored: stored["matrix"].update(entries={})),
        ("plan", lambda stored: stored["settings"].update(dtype="float64")),
        ("plan", lambda stored: stored["options"].update(solves="many")),
        ("levels/0", lambda stored: stored.update(bits=[10**9, 0, 0, 0])),
        ("summary", lambda stored: stored["findings"].update(steps="few")),
    ],
)
def test_a_wrong_value_is_damage_and_is_repaired(tmp_path, group, change):
    M, options = hard_job("schur", N, blocks=2)
    store = tmp_path / "store"
    ooc_ilu.factor(M, store, **options)
    sound = contents(store)
    forge(store, group, change)
    with pytest.raises(DamageError):
        ooc_ilu.open(store)
    assert main(["info", str(store)]) == 4
    ooc_ilu.factor(M, store, **options)
    assert contents(store) == sound


def mutants_of_shelves(folder, count):
    """Leaves the folder with one record of a shelf or of an array altered, so many times."""
    sound = contents(folder)
    groups = [(folder / name).parent for name in sorted(sound) if name.endswith("zarr.json") and "factor" not in name]
    for seed in range(count * TIMES):
        rng = random.Random(seed)
        restore(folder, sound)
        reseal(rng.choice(groups), lambda stored, rng=rng: mutate(rng, stored))
        yield


def test_a_checkpoint(tmp_path):
    A = sp.diags_array([-1, 3, -1.5], offsets=[-1, 0, 1], shape=(20, 20)).tocsr()
    b = np.ones(20)
    options = {"restart": 3, "checkpoint": tmp_path / "steps", "rtol": 1e-2}
    assert not ooc_ilu.solve(A, b, maxiter=4, **options).converged
    for _ in mutants_of_shelves(tmp_path / "steps", 25):
        with suppress(ooc_ilu.StoreError):
            assert np.linalg.norm(b - A @ ooc_ilu.solve(A, b, **options).x) <= 1e-2 * np.linalg.norm(b)


@pytest.mark.parametrize(
    "options", [{}, {"incidence": (0, 0)}, {"frequencies": [3e8, 3.1e8]}], ids=["echoes", "currents", "band"]
)
def test_the_shelves_of_a_scatterer(tmp_path, options):
    efie = em.Efie(em.plate(0.3, 0.3, 3), wavelength=1)

    def rcs():
        return em.scattering_matrix(efie, tmp_path / "job", [0, 30], 0, sent="V", threads=1, **options).rcs("VV")

    expected = rcs()
    for _ in mutants_of_shelves(tmp_path / "job", 8):
        with suppress(ooc_ilu.StoreError):
            np.testing.assert_allclose(rcs(), expected, rtol=1e-2)


@pytest.mark.parametrize("is_file", [True, False])
def test_the_copy_of_a_matrix(tmp_path, monkeypatch, is_file):
    monkeypatch.setattr(runs, "RUN_BYTES", 1)
    M = sp.random_array((9, 9), density=0.5, random_state=0)
    scipy.io.mmwrite(tmp_path / "M.mtx", M)
    stream = as_stream(tmp_path / "M.mtx" if is_file else Rows(M), BUDGET)
    folder = tmp_path / "input"

    def copied():
        batches = list(runs.Spool(stream, "key", folder, progress=False).batches(16))
        rows, columns, values = (np.concatenate([batch[part] for batch in batches]) for part in range(3))
        return sp.coo_array((values, (rows, columns)), shape=M.shape).toarray()

    expected = copied()
    sound = {name: data for name, data in contents(folder).items() if name in ("0", "0.json")}
    restore(folder, sound)
    assert runs.Runs(folder, stream.dtype, "key", "key", expected=runs.Expected(stream.is_bookmark)).entries() > 0
    for seed in range(40 * TIMES):
        restore(folder, sound)
        stored = json.loads(sound["0.json"])
        del stored["seal"]
        mutate(random.Random(seed), stored)
        (folder / "0.json").write_bytes(disk.encode(disk.seal(stored)))
        # Another bookmark, or an early end, is just what the copy of another matrix would have.
        may_pass = stored.get("complete") is True or stream.is_bookmark(stored.get("bookmark"))
        is_intact = all(stored.get(key) == json.loads(sound["0.json"])[key] for key in ("bookmark", "complete"))
        with suppress(OocIluError):
            assert np.array_equal(copied(), expected) or (may_pass and not is_intact)
