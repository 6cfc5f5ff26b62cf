"""Arrays of several chunks, which other Zarr libraries read in any slice."""

import numpy as np
import pytest
import tensorstore
import zarr
from matrices import near_field, random_vectors
from promises.harness import contents

import ooc_ilu
from ooc_ilu.cli import main
from ooc_ilu.store import chunks
from ooc_ilu.store.shelf import Shelf

N, LIMIT = 700, 4096
each_kind = pytest.mark.parametrize("options", [{}, {"compression": "zstd"}, {"dtype": complex, "form": "inverse"}])


def made(folder, options):
    M, coords = near_field(N, "complex general", neighbours=30)
    return ooc_ilu.factor(M, folder, coords=coords, blocks=3, tau1=0.01, **options)


@pytest.fixture
def small_chunks(monkeypatch):
    def shrink():
        monkeypatch.setattr(chunks, "LARGEST", LIMIT)
        monkeypatch.setattr(chunks, "COMPRESSED", LIMIT)

    return shrink


@each_kind
def test_the_chunks_change_nothing_and_others_read_them(tmp_path, options, small_chunks):
    b = random_vectors(N)
    expected, whole = made(tmp_path / "whole", options) @ b, zarr.open(tmp_path / "whole", mode="r")
    small_chunks()
    assert np.array_equal(made(tmp_path / "cut", options) @ b, expected)
    arrays = {key: a for key, a in zarr.open(tmp_path / "cut", mode="r").members(None) if isinstance(a, zarr.Array)}
    assert arrays["levels/1/values"].nchunks > 2 and arrays["plan/row_scale"].nchunks == 2
    for key, array in arrays.items():
        assert array.chunks[0] * array.dtype.itemsize <= LIMIT
        for folder in ("whole", "cut"):
            other = tensorstore.open({"driver": "zarr3", "kvstore": (tmp_path / folder / key).as_uri()}).result()
            for part in (slice(None), slice(array.shape[0] // 3, array.shape[0] - 1)):
                assert array[part].tobytes() == whole[key][part].tobytes() == other[part].read().result().tobytes()


@pytest.mark.parametrize("harm", ["missing", "last byte", "exchanged"])
@each_kind
def test_damage_in_any_chunk_is_found_and_repaired(tmp_path, options, small_chunks, harm):
    small_chunks()
    made(tmp_path, options)
    sound = contents(tmp_path)
    *_, other, last = sorted((tmp_path / "levels/1/values/c").iterdir(), key=lambda path: int(path.name))
    data = last.read_bytes()
    last.unlink()
    if harm != "missing":
        last.write_bytes(other.read_bytes() if harm == "exchanged" else data[:-1] + bytes([data[-1] ^ 1]))
    assert main(["verify", str(tmp_path)]) == 4
    made(tmp_path, options)
    assert contents(tmp_path) == sound


def test_a_shelf_has_them_too(tmp_path, small_chunks):
    small_chunks()
    shelf, x = Shelf(tmp_path, "solutions", {}), random_vectors(1000)
    with shelf.claim():
        shelf.put("x", [x[:300], x[300:]], x.dtype)
    assert np.array_equal(shelf.get("x").read(1), x[300:])
    assert zarr.open(tmp_path, mode="r")["x"].nchunks == 4
    assert np.array_equal(zarr.open(tmp_path, mode="r")["x"][:], x)
    (tmp_path / "x/c/2").unlink()
    assert shelf.get("x") is None
