"""Ports, loads and patterns in free space."""

import json
import shutil

import meshio
import numpy as np
import pytest
import skrf
from oracles import nec

from ooc_ilu import InputError, em

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
UP = (0, 0, 1)
needs_nec = pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is absent; see .ci/run")


def strips(*places, length=2.0, width=0.02):
    """Upright. Each stands for a wire whose radius is a quarter of its width."""
    one = em.printed([(-length / 2, -width / 2, 0, width / 2), (0, -width / 2, length / 2, width / 2)], length / 40)
    points = np.vstack([one.points[:, [2, 1, 0]] + (x, 0, 0) for x in places])
    return em.Mesh(points, np.vstack([one.triangles + i * len(one.points) for i in range(len(places))]))


def is_near(ours, theirs):
    return (abs(ours - theirs) <= np.maximum(0.05 * abs(theirs), 4)).all()


@needs_nec
@pytest.mark.parametrize(("megahertz", "width"), [(65, 0.02), (75, 0.02), (72, 0.004), (85, 0.01), (215, 0.004)])
def test_a_dipole_agrees_with_nec(tmp_path, megahertz, width):
    efie = em.Efie(strips(0, width=width), frequency=megahertz * 1e6)
    solved = em.antenna(efie, tmp_path / "s", em.Port((0, 0, 0), UP), theta=90, phi=[0, 90])
    (current,), gains = nec(tmp_path, [(0, 2, width / 4)], megahertz)
    pattern = solved.pattern()
    assert is_near(solved.z[0, 0, 0], 1 / current)
    assert abs(10 * np.log10(pattern.gain()[0]) - gains).max() < 0.15
    assert pattern.radiated == pytest.approx(pattern.accepted, rel=0.01)


@needs_nec
@pytest.mark.parametrize("apart", [0.4, 2, 5])
def test_two_dipoles_agree_with_nec(tmp_path, apart):
    efie = em.Efie(strips(0, apart), frequency=72e6)
    ports = [em.Port((x, 0, 0), UP) for x in (0, apart)]
    solved = em.antenna(efie, tmp_path / "s", ports, theta=90, phi=[0, 90])
    wires = [(0, 2, 0.005), (apart, 2, 0.005)]
    assert is_near(solved.z[0], np.linalg.inv([nec(tmp_path, wires, 72, driven)[0] for driven in (1, 2)]))
    assert solved.s()[0, 0, 1] == pytest.approx(solved.s()[0, 1, 0], abs=1e-6)
    for weights in (1, 0), (1, 1j):
        assert solved.pattern(weights).radiated == pytest.approx(solved.pattern(weights).accepted, rel=0.01)

    load = em.Load(ports[1], 20, inductance=1e-7, capacitance=3e-11)
    loaded = em.antenna(efie, tmp_path / "s", ports[0], loads=[load], theta=90, phi=[0, 90])
    currents, gains = nec(tmp_path, wires, 72, cards="LD 0 2 21 21 20 1e-7 3e-11\n")
    assert is_near(loaded.z[0, 0, 0], 1 / currents[0])
    assert abs(10 * np.log10(loaded.pattern().gain()[0]) - gains).max() < 0.3


def test_crossed_dipoles_in_quadrature_send_a_right_hand_up(tmp_path):
    one = em.plate(0.47, 0.01, 20)
    points = np.vstack([one.points, one.points[:, [1, 0, 2]] + (0, 0, 0.004)])
    efie = em.Efie(em.Mesh(points, np.vstack([one.triangles, one.triangles + len(one.points)])), wavelength=1)
    solved = em.antenna(
        efie, tmp_path, [em.Port((0, 0, 0), (1, 0, 0)), em.Port((0, 0, 0.004), (0, 1, 0))], theta=[0, 180]
    )
    pattern = solved.pattern([1, -1j], z0=75)
    assert pattern.directivity("rhcp")[0] == pytest.approx([1.64, 0], abs=0.03)
    assert pattern.gain("theta") + pattern.gain("phi") == pytest.approx(pattern.gain())
    assert pattern.realised_gain() == pytest.approx(pattern.gain() * (1 - abs(solved.s(75)[0, 0, 0]) ** 2), rel=1e-2)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_scikit_rf_reads_the_files(here, count):
    em.write_mesh("array.obj", strips(*np.arange(count) ** 1.5), units="cm")
    ports = " ".join(f"--port {x:.15g},0,0,0,0,1" for x in np.arange(count) ** 1.5)
    outputs = f"--out a.s{count}p --z-out a.z{count}p --pattern p.csv --theta 90 --phi 0:90:90"
    code, out, err = here(f"antenna array.obj --units cm --frequency 70MHz:74MHz:4MHz {ports} --z0 75 {outputs} --json")
    assert (code, err) == (0, "")
    efie = em.Efie(strips(*np.arange(count) ** 1.5), frequency=74e6)
    z = em.antenna(efie, "again", [em.Port((x, 0, 0), UP) for x in np.arange(count) ** 1.5]).z[0]
    for network in (skrf.Network(f"a.{letter}{count}p") for letter in "sz"):
        assert network.f.tolist() == [70e6, 74e6] and (network.z0 == 75).all()
        assert network.z[1] == pytest.approx(z, abs=0.05)
        assert network.s_db[:, 0, 0] == pytest.approx(json.loads(out)["s11_db"], abs=1e-3)
    table = np.genfromtxt("p.csv", delimiter=",", names=True)
    assert table["phi_deg"].tolist() == [0, 90, 0, 90] and table["gain_dbi"] == pytest.approx(
        table["directivity_dbi"], abs=0.05
    )


def test_a_named_curve_is_a_port_and_outlasts_refining(here, tmp_path):
    gap = np.array([[(0, -0.01, 0), (0, 0.01, 0)]])
    em.write_mesh("dipole.msh", strips(0).named({"$feed": gap}))
    em.write_mesh("bare.stl", em.Mesh([(0, y, z) for y in (-0.01, 0.01) for z in (-1, 1)], [(0, 1, 2), (1, 3, 2)]))
    (tmp_path / "at.txt").write_text("x y z\n400 0 0\n")
    found = []
    for flags in (
        "dipole.msh --port $feed --plot a.png --points at.txt --fields f.csv --fields f.vtu",
        "dipole.msh --port $feed --refine --edge 0.0125",
        "bare.stl --port 0,0,0,0,0,1 --refine --edge 0.0125",
        "dipole.msh --port 0,0,0,0,0,-1 --load $feed=10ohm,100nH",
    ):
        code, out, err = here(f"antenna {flags} --frequency 75MHz --json")
        assert (code, err) == (0, "")
        found.append(complex(json.loads(out)["r1_ohm"][0], json.loads(out)["x1_ohm"][0]))
    assert is_near(np.array(found[:3]), 86.9 + 49.6j)
    assert found[3] - found[0] == pytest.approx(10 + 47.12j, abs=0.05)
    accepted = 1 - abs((found[0] - 50) / (found[0] + 50)) ** 2
    assert meshio.read("f.vtu").point_data["E_abs"] == pytest.approx(np.sqrt(60 * 1.65 * accepted) / 400, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--port 0.3,0,0.5,0,0,1", "nearest place that would do is (0, 0, 0.5)"),
        ("--port 0,0,0,1,0,0", "points out of the surface"),
        ("--port 0,0,1,0,0,1", "end of the conductor"),
        ("--port feed", "no curve named 'feed'"),
        ("--port 0,0,0", "X,Y,Z"),
        ("--port 0,0,0,0,0,1 --port 0,0,0.001,0,0,1", "shares edges"),
        ("--port 0,0,0,0,0,1 --out a.s2p", ".s1p"),
        ("--port 0,0,0,0,0,1 --weights 1,1", "one for each port"),
        ("--port 0,0,0,0,0,1 --load 0,0,0.5,0,0,1=-5", "negative resistance"),
        ("--port 0,0,0,0,0,1 --frequency 70:80:1MHz", "needs its unit"),
    ],
)
def test_refusals_come_before_any_work(here, tmp_path, flags, words):
    em.write_mesh("dipole.obj", strips(0))
    code, _, err = here(f"antenna dipole.obj --frequency 75MHz {flags}")
    assert code == 2 and words in err and not (tmp_path / "stores").exists()


def test_ports_need_the_efie(tmp_path):
    with pytest.raises(InputError, match="EFIE"):
        em.antenna(em.Cfie(em.cube(0.3, 4), wavelength=1), tmp_path, em.Port((0.15, 0, 0), UP))
