"""The multipole product against the dense one, and its near field on disk."""

import shutil
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from matrices import contents, random_vectors, relative_error

import ooc_ilu
from ooc_ilu import em
from ooc_ilu.em.basis.assembly import Assembler
from ooc_ilu.em.kernels import strips
from ooc_ilu.em.products import stored
from ooc_ilu.em.products.multipole import far, held
from ooc_ilu.runtime import disk

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")


def graded_plate():
    """Edges from λ/100 to λ/7."""
    mesh = em.plate(2, 2, 30)
    return em.Mesh(mesh.points * (0.1 + 0.9 * abs(mesh.points)) * 0.9, mesh.triangles)


def two_spheres():
    """So far apart that most tiers have no far interactions."""
    mesh = em.sphere(0.6, 6)
    return em.Mesh(
        np.r_[mesh.points, mesh.points + np.array([7, -3, 2])], np.r_[mesh.triangles, mesh.triangles + len(mesh.points)]
    )


def fin():
    mesh = em.plate(2, 0.4, 20)
    upright = mesh.points[:, [0, 2, 1]] + [0, 0, 0.2]
    return em.Mesh.repaired(np.r_[mesh.points, upright], np.r_[mesh.triangles, mesh.triangles + len(upright)])


CASES = {
    "sphere": lambda: em.Efie(em.sphere(1.9, 15), wavelength=1),
    "long cylinder": lambda: em.Efie(em.cylinder(0.3, 7, 9), wavelength=1),
    "graded plate": lambda: em.Efie(graded_plate(), wavelength=1),
    "two spheres": lambda: em.Efie(two_spheres(), wavelength=1),
    "junction": lambda: em.Efie(fin(), wavelength=1),
    "MFIE": lambda: em.Mfie(em.cube(1.1, 9), wavelength=1),
    "CFIE": lambda: em.Cfie(em.sphere(1.5, 12), wavelength=1, alpha=0.3),
}


def rows_of_product(equation, X):
    rows = np.random.default_rng(0).permutation(equation.size)[:500]
    return rows, equation.block(rows, np.arange(equation.size)) @ X


@pytest.mark.parametrize("case", CASES)
def test_it_is_the_dense_product(case, tmp_path):
    equation = CASES[case]()
    A = equation.multipole(tmp_path)
    X = np.column_stack([random_vectors(equation.size), equation.plane_wave(50, 20), np.ones(equation.size)])
    rows, expected = rows_of_product(equation, X)
    alone = A.near_field.rows(rows) @ X
    for found, exact, without in zip((A @ X)[rows].T, expected.T, alone.T, strict=True):
        assert relative_error(found, exact) < min(3e-3, relative_error(without, exact) / 20)


def test_more_digits_give_less_error(tmp_path):
    equation = em.Efie(em.plate(4.4, 1, 44), wavelength=1)
    x = random_vectors(equation.size)
    rows, expected = rows_of_product(equation, x)
    errors = [relative_error((equation.multipole(tmp_path / str(d), digits=d) @ x)[rows], expected) for d in (1, 3, 4)]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 2e-4


def test_triangles_larger_than_a_leaf_widen_the_leaves(tmp_path):
    with pytest.warns(RuntimeWarning, match="too coarse"):
        equation = em.Efie(em.plate(9, 3, 24), wavelength=1)
    x = random_vectors(equation.size)
    A = equation.multipole(tmp_path)
    assert A.near_field.entries < equation.size**2 / 2
    assert relative_error(A @ x, equation.dense() @ x) < 1e-2


def test_an_electrically_small_sphere_scatters_as_rayleigh_says(tmp_path):
    equation = em.Efie(em.sphere(1e-3, 8), wavelength=1)
    rcs = em.Solver(equation, tmp_path).monostatic_rcs(0, 0, rtol=1e-6)
    assert rcs == pytest.approx(em.mie_rcs(1e-3, 1, 0), rel=0.08)
    with pytest.raises(ooc_ilu.InputError, match="rounding drowns"):
        em.Efie(em.sphere(1e-7, 8), wavelength=1).multipole(tmp_path / "smaller")


@pytest.fixture(scope="module")
def efie():
    return em.Efie(em.sphere(1.5, 14), wavelength=1)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(stored, "_CHUNK_ENTRIES", 2**16)


@pytest.mark.all_cores
@pytest.mark.parametrize(("wavelength", "numbers", "rounding"), [(1, 2, 2**-11), (4, 1, 0)], ids=["half", "single"])
def test_its_near_field_is_the_matrix_to_factor(efie, tmp_path, small_chunks, wavelength, numbers, rounding):
    """On a fine mesh the currents would drown in half precision."""
    efie = em.Efie(efie.mesh, wavelength=wavelength)
    near = efie.multipole(tmp_path / "near").near_field
    expected = efie.near_field().astype(np.complex64)
    rows = np.r_[np.arange(efie.size), np.random.default_rng(0).integers(0, efie.size, 50)]
    found = near.rows(rows)
    wanted = expected[rows]
    assert np.array_equal(found.indices, wanted.indices) and found.has_sorted_indices
    assert np.allclose(found.data, wanted.data, rtol=rounding, atol=1e-2 * rounding * abs(wanted.data).max())
    assert sum(array.size for _, array in zarr.open(tmp_path / "near", mode="r").arrays()) == numbers * expected.nnz
    whole = found[: efie.size]
    assert (whole != whole.T).nnz == 0
    i, j, values = (np.concatenate(parts) for parts in zip(*(batch[:3] for batch in near.batches(5000)), strict=True))
    assert (sp.csr_array((values, (i, j))) != whole).nnz == 0
    assert np.array_equal(next(near.batches(100, after=7777)).values[:3], values[7777:7780])


@pytest.mark.all_cores
def test_neither_columns_nor_threads_nor_the_cap_change_it(efie, tmp_path, small_chunks):
    X = random_vectors((efie.size, 19)) * np.logspace(-100, 100, 19)
    A = efie.multipole(tmp_path)
    with pytest.raises(ooc_ilu.MemoryBudgetError) as refusal:
        efie.multipole(tmp_path, memory="1MB", threads=1)
    least = efie.multipole(tmp_path, memory=refusal.value.least, threads=1)
    least.limit(least.need().least)
    together, one_by_one = A @ X, least @ X
    assert all(relative_error(a, b) < 1e-5 for a, b in zip(together.T, one_by_one.T, strict=True))
    assert np.array_equal(A @ X[:, 0], one_by_one[:, 0])
    u, v = random_vectors((2, efie.size))
    assert u @ (A @ v) == pytest.approx(v @ (A @ u), rel=1e-4)
    assert np.vdot(u, A @ v) == pytest.approx(np.vdot(A.H @ u, v), rel=1e-4)


@pytest.mark.all_cores
def test_the_approximate_product_is_rougher_but_better_than_the_near_field(tmp_path):
    equation = em.Efie(em.plate(5, 5, 40), wavelength=1)
    A = equation.multipole(tmp_path)
    x = equation.plane_wave(45, 0, "H")
    rough = relative_error(A.approximate(0.2) @ x, A @ x)
    assert 1e-4 < rough < relative_error(A.near_field.rows(np.arange(len(x))) @ x, A @ x)
    assert np.array_equal(A.approximate(1) @ x, A @ x)


@pytest.mark.all_cores
def test_an_assembly_stopped_at_any_sync_goes_on_to_the_same_bytes(efie, tmp_path, monkeypatch, small_chunks):
    efie.multipole(tmp_path / "whole")
    whole = contents(tmp_path / "whole")
    sync = disk.sync
    block = Assembler.block
    for stop in (0, 1, 2, 3, 8):
        syncs = iter(range(100))
        blocks = []
        store = tmp_path / str(stop)

        def failing(file, syncs=syncs, stop=stop):
            if next(syncs) >= stop:
                raise KeyboardInterrupt
            sync(file)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(disk, "sync", failing)
            efie.multipole(store, threads=1)
        kept = sum(array.size // 2 for array in (zarr.open(p.parent, mode="r") for p in store.glob("*/zarr.json")))
        with monkeypatch.context() as patch:
            patch.setattr(Assembler, "block", lambda *a, seen=blocks: seen.append(len(a[1]) * len(a[2])) or block(*a))
            A = efie.multipole(store)
        assert sum(blocks) == A.near_field.entries - kept
        assert (kept > 0) == (stop >= 3)
        assert contents(store) == whole


@pytest.mark.all_cores
@pytest.mark.parametrize("harm", ["flip", "cut", "delete", "swap", "record"])
def test_damage_is_never_applied_and_is_repaired(efie, tmp_path, small_chunks, harm):
    A = efie.multipole(tmp_path)
    whole = contents(tmp_path)
    chunk = tmp_path / "1" / "c" / "0"
    data = chunk.read_bytes()
    if harm == "swap":
        shutil.copytree(tmp_path / "2", tmp_path / "1", dirs_exist_ok=True)
    elif harm == "record":
        (tmp_path / "1" / "zarr.json").write_text(
            (tmp_path / "1" / "zarr.json").read_text().replace("float16", "float64", 1)
        )
    elif harm == "delete":
        chunk.unlink()
    else:
        chunk.write_bytes(data[:-8] if harm == "cut" else data[:99] + bytes([data[99] ^ 1]) + data[100:])
    for use in (lambda: A @ np.ones(efie.size), lambda: A.near_field.rows(np.arange(efie.size))) * (harm != "record"):
        with pytest.raises(ooc_ilu.StoreError, match=r"array 1 .* is damaged"):
            use()
    efie.multipole(tmp_path)
    assert contents(tmp_path) == whole


@pytest.mark.all_cores
def test_other_jobs_and_other_folders_are_left_alone(efie, tmp_path):
    other = em.Efie(em.sphere(1.5, 14), wavelength=2)
    other.multipole(tmp_path / "store")
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(ooc_ilu.StoreError, match="differs in wavelength, boxes"):
        efie.multipole(tmp_path / "store")
    with pytest.raises(ooc_ilu.StoreError, match="holds other things"):
        efie.multipole(tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    efie.multipole(tmp_path / "store", overwrite=True)
    efie.multipole(tmp_path / "fresh")
    assert contents(tmp_path / "store") == contents(tmp_path / "fresh")


def test_a_fine_mesh_draws_no_warning():
    with warnings.catch_warnings(action="error"):
        em.Efie(em.sphere(2, 16), wavelength=1)


@pytest.mark.all_cores
@pytest.mark.parametrize("kind", [em.Efie, em.Cfie])
def test_patterns_on_disk_give_the_same_bits(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(far, "_PART_BYTES", 2**16)
    monkeypatch.setattr(far, "_UNKNOWNS_PER_TASK", 100)
    A = kind(em.sphere(2.6, 22), wavelength=1).multipole(tmp_path)
    x = random_vectors(A.shape[0])
    opened = []
    init = held.Spilled.__init__
    expected = A @ x
    monkeypatch.setattr(held.Spilled, "__init__", lambda *a: opened.append(a[1]) or init(*a))
    A.limit(A.need().least)
    assert np.array_equal(A @ x, expected) and len(opened) >= 4
    with A.in_a_row():
        assert np.array_equal(A @ (2 * x), 2 * expected)
        with monkeypatch.context() as patch:
            patch.delattr(held, "nameless_file")
            assert np.array_equal(A @ x, expected)
    write = disk.write
    monkeypatch.setattr(disk, "write", lambda file, data: write(file, 2 * data))
    with pytest.raises(ooc_ilu.StoreError, match="came back altered"):
        A @ x


def test_halves_are_rounded_as_numpy_rounds_them():
    exact = np.arange(2**15 - 2**10, dtype=np.uint16).view(np.float16).astype(float)
    ties = (exact[1:] + exact[:-1]) / 2
    sizes = np.r_[exact, ties, np.nextafter(ties, 0), np.nextafter(ties, np.inf)]
    expected = np.where(sizes < np.finfo(np.float16).tiny, 0, sizes).astype(np.float16)
    halves = strips.narrow((sizes - 1j * sizes) * 0.25, 0.25)
    assert np.array_equal(halves[::2], expected)
    assert np.array_equal(halves[1::2], -expected)


@pytest.mark.parametrize("value", [65505, -1e9j, np.inf, np.nan])
def test_what_no_half_can_hold_is_not_rounded(value):
    assert strips.narrow(np.array([1, value], complex), 1) is None
