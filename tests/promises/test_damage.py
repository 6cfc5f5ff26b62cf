"""Damage is never applied, is found by verify, and is repaired by factor."""

import errno
import json
import os
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from promises.harness import FORMS, contents, hard_job, record, reseal, restore

import ooc_ilu
from ooc_ilu import StoreError
from ooc_ilu.cli import main
from ooc_ilu.kernels.panel import lengths
from ooc_ilu.runtime import disk
from ooc_ilu.store.chunks import UNBOUNDED, Chunks
from ooc_ilu.store.folder import Store
from ooc_ilu.store.level import Level

pytestmark = [
    pytest.mark.filterwarnings("ignore:the preconditioner is poor"),
    pytest.mark.usefixtures("one_core", "warm_heap"),
]
N = 150
CHUNKS = ["values/c/0", "indices/c/0"]


class Case:
    def __init__(self, folder, form, compression):
        self.M, options = hard_job(form, N)
        self.store, self.options = folder / "store", options | {"compression": compression}
        twin = self.M.copy()
        twin.data *= 1 + 1e-5 * np.cos(np.arange(twin.nnz))  # so that its files have the same sizes
        ooc_ilu.factor(twin, folder / "other", **self.options | {"coords": self.options["coords"][:, ::-1] ** 2})
        ooc_ilu.factor(twin, folder / "twin", **self.options)
        self.factor()
        self.sound, self.other, self.twin = (contents(folder / name) for name in ("store", "other", "twin"))

    def factor(self):
        return ooc_ilu.factor(self.M, self.store, **self.options)

    def harms(self, name):
        """Damages the file in each way in turn, starting from a sound store."""
        data, middle = self.sound[name], len(self.sound[name]) // 2
        harms = {
            "missing": None,
            "emptied": b"",
            "cut": data[:-1],
            "lengthened": data + bytes(8),
            "zeroed": bytes(len(data)),
            "altered": data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :],
            "from another level": self.sound[name.replace("levels/1", "levels/2")],
            "from another store": self.other[name],
            "from a similar store": self.twin[name],
        }
        for harm, bad in harms.items():
            if bad != data:
                restore(self.store, self.sound)
                (self.store / name).unlink() if bad is None else (self.store / name).write_bytes(bad)
                yield harm


@pytest.fixture(params=[(FORMS[0], "none"), (FORMS[1], "none"), (FORMS[1], "zstd")], ids="-".join)
def case(request, tmp_path):
    return Case(tmp_path, *request.param)


@pytest.fixture
def plain(tmp_path):
    return Case(tmp_path, "schur", "none")


def verify(case, capsys):
    return main(["verify", str(case.store)]), capsys.readouterr().err


@pytest.mark.parametrize("name", [*CHUNKS, "zarr.json"])
def test_a_damaged_level_is_named_and_repaired(case, name, grown, capsys):
    for harm in case.harms(f"levels/1/{name}"):
        with pytest.raises(StoreError, match="level 1 of"):
            ooc_ilu.open(case.store) @ np.ones(N)
        code, complaint = verify(case, capsys)
        assert code == 4 and "level 1 of" in complaint, harm
        grown.clear()
        case.factor()
        assert [number for _, number in grown] == [1, 2], harm
        assert contents(case.store) == case.sound, harm


@pytest.mark.parametrize("name", CHUNKS)
def test_damage_between_open_and_apply_is_not_applied(case, name):
    readers = [ooc_ilu.open(case.store) for _ in range(9)]
    expected = ooc_ilu.open(case.store) @ np.ones(N)
    for harm, P in zip(case.harms(f"levels/1/{name}"), readers, strict=False):
        if harm == "lengthened":  # the added bytes are never read
            assert np.array_equal(P @ np.ones(N), expected)
            continue
        for trans in "NH":
            with pytest.raises(StoreError, match="level 1 of"):
                P.solve(np.ones(N), trans)
        restore(case.store, case.sound)
        assert np.array_equal(P @ np.ones(N), expected), harm


def test_whole_levels_swapped(case):
    levels = case.store / "levels"
    for old, new in ("1", "spare"), ("2", "1"), ("spare", "2"):
        (levels / old).rename(levels / new)
    with pytest.raises(StoreError, match="level 1 of"):
        ooc_ilu.open(case.store)
    restore(case.store, case.sound | {name: data for name, data in case.twin.items() if name.startswith("levels/2")})
    with pytest.raises(StoreError, match="level 2 of"):
        ooc_ilu.open(case.store)
    case.factor()
    assert contents(case.store) == case.sound


@pytest.mark.parametrize(
    "name",
    [
        "zarr.json",
        "plan/zarr.json",
        "plan/row_order/c/0",
        "plan/column_scale/c/0",
        "plan/row_order/zarr.json",
        "levels/zarr.json",
        "levels/1/values/zarr.json",
        "summary/zarr.json",
    ],
)
def test_damage_elsewhere_is_found_and_repaired(plain, name, capsys):
    for harm in plain.harms(name):
        assert verify(plain, capsys)[0] == 4, harm
        if not name.endswith(("row_order/zarr.json", "values/zarr.json")):  # only zarr reads those
            with pytest.raises(StoreError):
                ooc_ilu.open(plain.store)
        plain.factor()
        assert contents(plain.store) == plain.sound, harm


@pytest.mark.parametrize("code", [errno.EMFILE, errno.EACCES])
@pytest.mark.parametrize("part", ["plan", "levels"])
@pytest.mark.parametrize("finished", [True, False])
def test_a_failure_to_read_is_no_reason_to_discard(plain, monkeypatch, code, part, finished):
    if not finished:
        disk.remove(plain.store / "summary")
    before, read_into = contents(plain.store), disk.read_into

    def failing(file, offset, target):
        if f"{os.sep}{part}{os.sep}" in str(file.name):
            raise OSError(code, os.strerror(code))
        read_into(file, offset, target)

    monkeypatch.setattr(disk, "read_into", failing)
    with pytest.raises(StoreError, match="cannot read"):
        plain.factor()
    assert contents(plain.store) == before


ABSURD = {
    "unknowns": ("plan", lambda r: r.update(n=10**15)),
    "many unknowns": ("plan", lambda r: r.update(n=2**31 - 2)),
    "array": ("plan", lambda r: r["arrays"].update(row_scale=[10**11, 0])),
    "dtype": ("plan", lambda r: r["settings"].update(dtype="V1000000000")),
    "width": ("levels/1", lambda r: r["panels"][0].__setitem__(0, 10**9)),
    "negative width": ("levels/1", lambda r: r["panels"][0].__setitem__(0, -1)),
    "rows": ("levels/1", lambda r: r["panels"][0].__setitem__(2, [2**40, 2**40])),
    "bytes": ("levels/1", lambda r: r["panels"][0].__setitem__(3, 10**12)),
    "panels": ("levels/1", lambda r: r.update(panels=10**12)),
}


def test_absurd_sizes_are_refused_before_they_are_allocated(case):
    for name, (group, change) in ABSURD.items():
        restore(case.store, case.sound)
        reseal(case.store / group, change)
        tracemalloc.start()
        try:
            with pytest.raises(StoreError, match=r"the plan of|level 1 of"):
                ooc_ilu.open(case.store, memory="1TB")
            assert tracemalloc.get_traced_memory()[1] < 10**6, name
        finally:
            tracemalloc.stop()


def test_an_index_out_of_range_never_reaches_the_kernels(plain):
    store = Store(plain.store)
    factor = store.read_factor(10**8)
    panels = list(factor.levels[1].panels())
    panels[0].indices[-1] = N
    level = store.grow_level(1, factor.plan)
    for panel in panels:
        level.append(panel)
    level.commit()
    level.close()
    store.finish(replace(factor, levels=[factor.levels[0], level, factor.levels[2]]))
    with pytest.raises(StoreError, match=r"level 1 of .* does not exist"):
        ooc_ilu.open(plain.store) @ np.ones(N)


def test_a_newer_format_is_refused_by_name_and_left_alone(plain):
    root = json.loads(plain.sound["zarr.json"])
    root["attributes"]["ooc_ilu"]["format"] = 4
    (plain.store / "zarr.json").write_text(json.dumps(root))
    before = contents(plain.store)
    for use in (lambda: ooc_ilu.open(plain.store), lambda: ooc_ilu.factor(plain.M, plain.store, overwrite=True)):
        with pytest.raises(StoreError, match="format version 4"):
            use()
    assert contents(plain.store) == before


def test_a_folder_of_other_things_is_left_alone(tmp_path):
    (tmp_path / "plan").mkdir()
    (tmp_path / "plan" / "zarr.json").write_text("{}")
    before = contents(tmp_path)
    with pytest.raises(StoreError, match="not an ooc-ilu store"):
        ooc_ilu.factor(np.eye(3), tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name == "nt", reason="its files are not sparse by default")
def test_a_panel_beyond_two_to_the_31_entries_is_found(plain):
    plan, folder = Store(plain.store).read_plan(10**8), plain.store / "levels" / "1"
    (first,) = Level.load(folder, 1, plan).read(0, 1)
    assert lengths(2**16, (2**16, 2**16), True)[0] == 2**33
    level, entry = Level(folder, 1, plan), record(folder)["panels"][0]
    hole = level._extend(8, True, (2**29, 2**29), 8 * 2**33, 0, [])
    level._extend(entry[0], entry[1], tuple(entry[2]), *entry[3:5], entry[5:])
    level.values, level.indices = (Chunks(folder / name, 2**40, UNBOUNDED) for name in ("values", "indices"))
    for name, offset, data in zip(
        CHUNKS, (hole.stored, hole.indices_bytes), (first.values, first.indices), strict=True
    ):
        with (folder / name).open("wb") as file:
            file.seek(offset)
            file.write(data.tobytes())
    try:
        (found,) = level.read(1, 2)
    finally:
        disk.remove(folder)
    assert np.array_equal(found.values, first.values) and np.array_equal(found.indices, first.indices)
