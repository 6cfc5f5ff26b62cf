import io
import mmap
import subprocess
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matrices import near_field

import ooc_ilu
from ooc_ilu import plot


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    M, coords = near_field(1200)
    store = tmp_path_factory.mktemp("pictures") / "a&b 'é' $x$.zarr"
    return M, coords, ooc_ilu.factor(M, store, coords=coords, blocks=4, ordering="geometric", tau1=0.05)


def axes(**keywords):
    return Figure().add_subplot(**keywords)


def test_each_level_is_drawn_as_one_quarter_of_the_square(built):
    _, coords, P = built
    (dots,) = plot.levels(P, coords, axes()).collections
    points, level = dots.get_offsets(), dots.get_array()
    assert sorted(map(tuple, points.tolist())) == sorted(map(tuple, coords.tolist()))
    assert np.bincount(level.astype(int)).tolist() == [300] * 4
    assert all(np.ptp(points[level == m], axis=0).max() < 0.6 for m in range(4))


@pytest.mark.parametrize("dimensions", [1, 3])
def test_levels_on_a_line_and_in_space(built, dimensions):
    ax = plot.levels(built[2].info.path, np.random.default_rng(0).random((1200, dimensions)))
    ax.figure.savefig(io.BytesIO())
    assert (ax.name, ax.get_ylabel()) == (("3d", "y") if dimensions == 3 else ("rectilinear", "level"))


def test_the_bars_add_up_to_the_levels(built):
    pivots, couplings = plot.fill(built[2], axes()).containers
    assert np.allclose((pivots.datavalues + couplings.datavalues) * 1e6, built[2].info.level_bytes)
    assert (pivots.datavalues > 0).all() and (couplings.datavalues > 0).all()


def test_a_trace_sees_memory_come_and_go():
    with plot.MemoryTrace() as trace:
        block = mmap.mmap(-1, 8 * 10**7)  # the heap might keep what is freed
        np.frombuffer(block).fill(1)
        while max(trace.added) < 75e6 and trace.seconds[-1] < 10:
            time.sleep(0.01)
        block.close()
        time.sleep(0.05)
    assert 75e6 < max(trace.added) < 100e6
    assert trace.added[-1] < 20e6
    assert plot.memory(trace, "120MB", axes()).lines[0].get_ydata() == [120, 120]


def test_convergence_draws_the_residuals_under_names_that_stay_text(built):
    M, _, P = built
    results = {r"_a $\oops$": ooc_ilu.solve(M, np.ones(1200), P), "none": ooc_ilu.solve(M, np.ones(1200), maxiter=2)}
    ax = plot.convergence(results, axes())
    ax.figure.savefig(io.BytesIO())
    assert [line.get_ydata().tolist() for line in ax.lines] == [r.residuals.tolist() for r in results.values()]
    first, second = (text.get_text() for text in ax.get_legend().get_texts())
    assert "oops" in first and second == "none (not converged)"


def test_mistakes_are_named(built):
    for call, message in [
        (lambda: plot.levels(built[2], np.zeros((5, 2))), "1200"),
        (lambda: plot.levels(built[2], np.random.default_rng(0).random((1200, 3)), axes()), "projection"),
        (lambda: plot.memory(plot.MemoryTrace()), "nothing was traced"),
        (lambda: plot.convergence([1, 0.1]), "what solve returns"),
    ]:
        with pytest.raises(ooc_ilu.InputError, match=message):
            call()


def test_without_matplotlib_only_plots_are_refused():
    program = (
        "import sys; sys.modules['matplotlib'] = None; import ooc_ilu; "
        "ooc_ilu.plot.convergence(ooc_ilu.solve([[2.0]], [1.0]))"
    )
    assert (
        "InputError: plots need matplotlib"
        in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    )


def test_notebooks_get_tables_in_which_a_path_stays_text(built):
    M, _, P = built

    def text(result):
        return " ".join(ElementTree.fromstring(result._repr_html_()).itertext())

    assert P.info.path in text(P) and "4 of 4 levels" in text(P)
    assert "least workable cap" in text(ooc_ilu.plan(M))
    assert text(ooc_ilu.solve(M, np.ones(1200), maxiter=1)).startswith("Not converged steps 1")
