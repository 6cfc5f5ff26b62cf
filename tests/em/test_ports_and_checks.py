"""Gaps of a width, reference impedances, the axial ratio, `--check-mesh`, and what a finished sweep gives anew."""

import json
import re

import numpy as np
import pytest
import skrf
from drawings import drawn, rectangle, tube
from scipy.spatial.transform import Rotation

from ooc_ilu import InputError, em, plot
from ooc_ilu.em.products.aim.product import Aim
from ooc_ilu.em.solving import products, system

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
ALONG = (1, 0, 0)


def pair(turned=False):
    one = em.plate(0.47, 0.01, 20)
    other = one.points[:, [1, 0, 2]] + (0, 0, 0.004) if turned else np.add(one.points, (0, 0.2, 0))
    return em.Mesh(np.vstack([one.points, other]), np.vstack([one.triangles, one.triangles + len(one.points)]))


def test_a_gap_of_a_width_converges_where_one_of_none_does_not(tmp_path):
    def susceptance(cells, width):
        efie = em.Efie(em.plate(1, 0.1, cells), wavelength=1)
        port = em.Port((0, 0, 0), ALONG, width=width)
        return (1 / em.antenna(efie, tmp_path / f"{cells}-{width}", port).z[0, 0, 0]).imag

    bare, wide = (susceptance(40, width) - susceptance(20, width) for width in (None, 0.1))
    assert abs(wide) < 0.3 * bare


@pytest.mark.parametrize("place", [(0, 0, 0), (0, 0, 0.001), (0.01, 0, 0)])
def test_a_port_at_a_drawn_gap_is_never_sent_to_an_open_circuit(tmp_path, place):
    arms = drawn(rectangle((-0.002, 0, 0.001), (0.002, 0, 0.24)), rectangle((-0.002, 0, -0.24), (0.002, 0, -0.001)))
    efie = em.Efie(em.refine(arms, edge=0.05), wavelength=1)
    with pytest.raises(InputError) as refusal:
        em.antenna(efie, tmp_path, em.Port(place, (0, 0, 1)))
    assert re.search("bridges the gap|metal both ahead of it and behind", str(refusal.value))


def monopole(tmp_path, pin, slope=(0, 0, 0), direction=(0, 0, 1), offset=(0, 0, 0)):
    """Its impedance, on a ground that is turned by `slope`. An `offset` is rounded as in an STL file."""
    ground = Rotation.from_rotvec(slope, degrees=True).apply(rectangle((-0.25, -0.25, 0), (0.25, 0.25, 0))[0])
    mesh = drawn([ground], pin)
    mesh = em.Mesh(np.float32(mesh.points + offset), mesh.triangles)
    port = em.Port(offset, direction)
    efie = em.Efie(em.refine(mesh, edge=0.1, ports=[port]), wavelength=1)
    return em.antenna(efie, tmp_path, port, overwrite=True).z[0, 0, 0]


STRIP = rectangle((-0.012, 0, 0), (0.012, 0, 0.24))
THROUGH = rectangle((-0.012, 0, -0.002), (0.012, 0, 0.24))


@pytest.mark.parametrize(
    ("pin", "change"),
    [
        (STRIP, {"direction": (0, 1e-4, 1)}),
        (STRIP, {"direction": (0.02, 0, 1)}),
        (STRIP, {"direction": (0.02, 0.02, -1)}),
        (STRIP, {"slope": (3, 0, 0)}),
        (STRIP, {"slope": (0.01, 0, 0), "offset": (9.1, 3.3, 7.7)}),
        (THROUGH, {"slope": (0, 3, 0)}),
        (tube((0, 0, -0.002), (0, 0, 0.24), 0.01, 8), {"slope": (2, 2, 0)}),
    ],
)
def test_a_port_at_a_foot_does_not_cut_the_ground(tmp_path, pin, change):
    level = monopole(tmp_path, pin)
    assert 20 < level.real < 45
    assert monopole(tmp_path, pin, **change) == pytest.approx(level, rel=0.05)


def test_a_gap_stays_on_the_metal(tmp_path):
    strip = drawn(rectangle((-0.24, -0.015, 0), (0.24, 0.015, 0)))
    place = 0.232, 0, 0
    efie = em.Efie(em.refine(strip, edge=0.05, ports=[em.Port(place, ALONG), em.Port((0, 0, 0), ALONG)]), wavelength=1)
    with pytest.warns(RuntimeWarning, match="only a stub"):
        usual, widest = (em.antenna(efie, tmp_path, em.Port(place, ALONG, width=width)).z for width in (None, 0.016))
    assert usual == pytest.approx(widest, rel=1e-4)
    with pytest.raises(InputError, match=r"1 m wide, but the metal has room for only 0\.48 m"):
        em.antenna(efie, tmp_path, em.Port((0, 0, 0), ALONG, width=1))


def test_each_port_has_its_reference_impedance(here):
    em.write_mesh("pair.obj", pair())
    job = "antenna pair.obj --frequency 300MHz --port 0,0,0,1,0,0 --port 0,0.2,0,1,0,0 --json"
    here(f"{job} --out common.s2p")
    report = json.loads(here(f"{job} --z0 50,75 --out own.s2p --z-out own.z2p")[1])
    expected = skrf.Network("common.s2p")
    expected.renormalize([50, 75])
    for network in skrf.Network("own.s2p"), skrf.Network("own.z2p"):
        assert network.z0[0].tolist() == report["z0"] == [50, 75]
        assert network.s == pytest.approx(expected.s, abs=1e-6)
    code, _, err = here(f"{job} --z0 50,75,100")
    assert code == 2 and "one for each of the 2 ports" in err


def test_the_axial_ratio_is_that_of_the_ellipse(tmp_path):
    ports = [em.Port((0, 0, 0), ALONG), em.Port((0, 0, 0.004), (0, 1, 0))]
    solved = em.antenna(em.Efie(pair(turned=True), wavelength=1), tmp_path, ports, theta=0)
    ratios = [solved.pattern(weights).axial_ratio()[0] for weights in ([1, 1j], [1, -0.5j], [1, 0])]
    assert ratios[:2] == pytest.approx([1, 2], rel=0.03) and ratios[2] > 100


@pytest.mark.parametrize(
    ("job", "more"),
    [
        ("antenna pair.obj --port 0,0,0,1,0,0", "--plot a.png --pattern p.csv --phi 45"),
        ("scatter pair.obj --theta 0 --phi 0", "--plot a.png --theta 0:90:5"),
    ],
)
def test_another_cut_of_a_finished_sweep_solves_nothing(here, monkeypatch, job, more):
    em.write_mesh("pair.obj", pair())
    sweep = f"{job} --frequency 280MHz:320MHz:20MHz --json"
    afresh = json.loads(here(f"{sweep} {more} --store afresh.zarr")[1])
    here(sweep)
    monkeypatch.delattr(system.System, "_assemble")
    monkeypatch.delattr(system.System, "iterate")
    code, out, _ = here(f"{sweep} {more}")
    column = "peak_gain_dbi" if "antenna" in job else "rcs_dbsm"
    assert code == 0 and json.loads(out)[column] == pytest.approx(afresh[column], abs=1e-6)


def test_a_store_with_a_near_field_of_whole_functions_goes_on(tmp_path, monkeypatch):
    efie = em.Efie(em.plate(0.02, 0.003, 20), frequency=3e8, substrate=em.Substrate(4.4, 1.6e-3))
    port = em.Port((-0.01, 0, 0), ALONG)
    with monkeypatch.context() as earlier:
        earlier.setattr(products, "Aim", lambda *arguments, may_keep_loops: Aim(*arguments))
        before = em.antenna(efie, tmp_path, port)
    after = em.antenna(efie, tmp_path, port)
    assert after.iterations == (0,) and after.z == pytest.approx(before.z)
    assert not (tmp_path / "near-fields" / "by-triangles").exists()


def test_the_check_tells_a_coarse_mesh_from_a_good_one(here):
    em.write_mesh("strip.obj", em.plate(0.47, 0.04, 4))
    job = "antenna strip.obj --frequency 270MHz:310MHz:10MHz --port 0,0,0,1,0,0 --check-mesh --json"
    _, out, err = here(job)
    coarse = json.loads(out)["mesh_check"]
    assert "a finer mesh changes S" in err and coarse["z_change"] > 0.1 and len(coarse["frequencies_hz"]) <= 3
    _, out, err = here(f"{job} --refine")
    assert err == "" and json.loads(out)["mesh_check"]["z_change"] < 0.01


@pytest.mark.parametrize("flags", ["--frequency 300MHz --monostatic", "--frequency 250MHz,300MHz"])
def test_the_check_of_an_rcs_is_the_change_on_the_finer_mesh(here, flags):
    plate = em.plate(0.6, 0.6, 6)
    em.write_mesh("plate.obj", plate)
    em.write_mesh("finer.obj", plate.subdivided())
    job = f"{flags} --theta 0:20:10 --phi 0 --json"
    checked, finer = (
        json.loads(here(f"scatter {words} {job}")[1]) for words in ("plate.obj --check-mesh", "finer.obj")
    )
    change = abs(np.subtract(checked["rcs_dbsm"], finer["rcs_dbsm"])).max()
    assert checked["mesh_check"]["n"] == finer["n"]
    assert checked["mesh_check"]["largest_change_db"] == pytest.approx(change, abs=0.01) and change > 0.05


def test_a_picture_says_that_it_leaves_curves_out():
    few, many = (plot.s_parameters([1e9, 2e9], np.full((2, ports, ports), 0.1)) for ports in (2, 5))
    assert [ax.get_legend().get_title().get_text() for ax in (few, many)] == ["", "10 of 15 curves"]
