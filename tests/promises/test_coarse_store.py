"""A store with a coarse level keeps the promises: it resumes to the same bits, and its damage is never applied."""

import shutil

import numpy as np
import pytest
from promises.harness import contents, reseal, restore

import ooc_ilu
from ooc_ilu import gallery
from ooc_ilu.cli import main
from ooc_ilu.coarse import driver
from ooc_ilu.runtime import disk, milestones

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")

A = gallery.poisson(9)
OPTIONS = {"near_null": np.ones(729), "tau1": 0.1, "blocks": 3, "memory": "300MB"}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    store = tmp_path_factory.mktemp("whole")
    ooc_ilu.factor(A, store, **OPTIONS)
    return contents(store)


def test_it_resumes_from_every_commit_to_the_same_bits(tmp_path, monkeypatch, whole):
    monkeypatch.setattr(milestones, "WORTH_KEEPING", 0)
    publish = disk.publish
    relaxed = driver.relaxed
    relaxations = []

    def publish_and_stop(path, document):
        publish(path, document)
        if path.name != "zarr.json" or not path.parent.name.endswith(disk.PARTIAL):  # that folder is yet to be renamed
            raise KeyboardInterrupt

    monkeypatch.setattr(disk, "publish", publish_and_stop)
    monkeypatch.setattr(driver, "relaxed", lambda *given: relaxations.append(1) or relaxed(*given))
    stops = 0
    while stops < 40:
        try:
            ooc_ilu.factor(A, tmp_path, **OPTIONS)
            break
        except KeyboardInterrupt:
            stops += 1
    assert 8 < stops < 40 and len(relaxations) == 1 and contents(tmp_path) == whole


@pytest.mark.parametrize(
    "name",
    ["levels/1/values/c/0", "coarse/levels/0/values/c/0", "coarse/plan/row_scale/c/0", "coarse/summary/zarr.json"],
)
@pytest.mark.parametrize("harm", ["flip", "remove"])
def test_damage_is_refused_and_repaired(tmp_path, whole, name, harm):
    store = tmp_path / "store"
    restore(store, whole)
    data = bytearray(whole[name])
    data[len(data) // 2] ^= 1
    (store / name).write_bytes(data) if harm == "flip" else (store / name).unlink()
    with pytest.raises(ooc_ilu.StoreError, match="damaged"):
        ooc_ilu.open(store) @ np.ones(729)
    assert main(["verify", str(store)]) == 4
    untouched = (store / "levels/0/zarr.json").stat().st_mtime_ns
    ooc_ilu.factor(A, store, **OPTIONS)
    assert contents(store) == whole and (store / "levels/0/zarr.json").stat().st_mtime_ns == untouched


def test_the_coarse_level_of_another_store_is_refused(tmp_path, whole):
    restore(store := tmp_path / "store", whole)
    ooc_ilu.factor(2 * A, tmp_path / "other", **OPTIONS)
    shutil.rmtree(store / "coarse")
    shutil.copytree(tmp_path / "other" / "coarse", store / "coarse")
    with pytest.raises(ooc_ilu.StoreError, match="not the one that the summary names"):
        ooc_ilu.open(store)
    ooc_ilu.factor(A, store, **OPTIONS)
    assert contents(store) == whole


def test_a_level_of_another_coarse_space_is_made_again(tmp_path, whole):
    restore(store := tmp_path / "store", whole)
    shutil.rmtree(store / "summary")
    reseal(store / "levels/1", lambda record: record.update(coarse=[record["coarse"][0], 1]))
    ooc_ilu.factor(A, store, **OPTIONS)
    assert contents(store) == whole


def test_a_milestone_serves_only_sound_and_for_its_purpose(tmp_path):
    arrays = [np.arange(6, dtype=np.int32).reshape(2, 3), np.empty((0, 4), np.int8)]
    milestones.Milestones(tmp_path, "this").keep("step", arrays)
    for found, array in zip(milestones.Milestones(tmp_path, "this").recall("step"), arrays, strict=True):
        assert np.array_equal(found, array) and found.dtype == array.dtype
    assert milestones.Milestones(tmp_path, "that").recall("step") is None
    (tmp_path / "step").write_bytes(bytes(24))
    assert milestones.Milestones(tmp_path, "this").recall("step") is None
