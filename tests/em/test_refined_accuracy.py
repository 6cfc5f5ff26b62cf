"""From a few polygons to an impedance, by `--refine` and no other tuning."""

import json
import shutil

import numpy as np
import pytest
import skrf
from drawings import drawn, rectangle, ring, tube
from oracles import line_impedance, mode_impedance, nec

from ooc_ilu import em

pytestmark = pytest.mark.usefixtures("warm_heap")
needs_nec = pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is absent; see .ci/run")


@pytest.fixture
def antenna(here):
    """The report on some shapes in millimetres, which must draw no warning."""

    def run(shapes, flags):
        em.write_mesh("model.stl", drawn(shapes))
        code, out, err = here(f"antenna model.stl --units mm --refine {flags} --json")
        assert (code, err) == (0, "")
        return json.loads(out)

    return run


def impedances(report):
    return np.array(report["r1_ohm"]) + 1j * np.array(report["x1_ohm"])


def resonance(frequencies, z):
    return np.interp(0, z.imag, frequencies, left=np.nan, right=np.nan)


def ends(length, *ys):
    return " ".join(f"--port={x / 1e3},{y / 1e3},0,1,0,0" for y in ys for x in (0, length))


def characteristic(reflection, transmission):
    return 50 * np.sqrt(((1 + reflection) ** 2 - transmission**2) / ((1 - reflection) ** 2 - transmission**2)).real


@pytest.mark.parametrize(
    ("width", "height", "ε"), [(3, 1.6, 4.4), (0.5, 1.6, 4.4), (8, 1.6, 4.4), (2.4, 0.787, 2.2), (0.6, 0.635, 9.8)]
)
def test_a_microstrip_has_its_impedance(antenna, width, height, ε):
    line = rectangle((0, -width / 2, 0), (35, width / 2, 0))
    antenna(line, f"--substrate {ε},{height}e-3 --frequency 1GHz {ends(35, 0)} --out line.s2p")
    found = characteristic(*skrf.Network("line.s2p").s[0, 0])
    assert found == pytest.approx(line_impedance(ε, width, height), rel=0.02)


@pytest.mark.parametrize(
    ("width", "gap", "height", "ε"), [(2, 0.15, 1.6, 4.4), (0.5, 0.4, 0.635, 9.8), (2, 2, 0.787, 2.2)]
)
def test_coupled_microstrips_have_both_impedances(antenna, width, gap, height, ε):
    lines = [rectangle((0, y, 0), (30, y + width, 0))[0] for y in (gap / 2, -gap / 2 - width)]
    middle = (width + gap) / 2
    antenna(lines, f"--substrate {ε},{height}e-3 --frequency 1GHz {ends(30, middle, -middle)} --out pair.s4p")
    own, other = skrf.Network("pair.s4p").s[0, 0].reshape(2, 2)
    for parity, mode in ("even", own + other), ("odd", own - other):
        assert characteristic(*mode) == pytest.approx(mode_impedance(ε, width, gap, height, parity), rel=0.04)


def test_a_gaps_impedance_converges(antenna):
    strip = rectangle((-75, -7.5, 0), (75, 7.5, 0))
    flags = "--substrate 1,0.075 --frequency 0.5GHz:1.5GHz:0.25GHz --port 0,0,0,1,0,0"
    coarse, *finer = (impedances(antenna(strip, f"{flags} --edge {edge}")) for edge in (0.05, 0.025, 0.0125))
    assert abs(np.array(finer) / coarse - 1).max() < 0.03


@needs_nec
def test_a_yagi_of_tubes_resonates_as_necs(antenna, tmp_path):
    wires = [(0, 0.47, 0.002), (-0.2, 0.5, 0.002), (0.15, 0.43, 0.002)]
    tubes = [face for x, l, r in wires for face in tube((1e3 * x, 0, -500 * l), (1e3 * x, 0, 500 * l), 1e3 * r)]
    megahertz = [285, 295, 305]
    ours = impedances(antenna(tubes, "--frequency 285MHz:305MHz:10MHz --port 0,0,0,0,0,1"))
    theirs = np.array([1 / nec(tmp_path, wires, f)[0][0] for f in megahertz])
    assert resonance(megahertz, ours) == pytest.approx(resonance(megahertz, theirs), rel=0.015)


@needs_nec
def test_a_slot_resonates_as_its_complement(antenna, tmp_path):
    """By Babinet's principle, its admittance is 4 / η² times the impedance of a strip."""
    sheet = [(-200, 2, 200, 160), (-200, -160, 200, -2), (-200, -2, -75, 2), (75, -2, 200, 2)]
    plate = [rectangle((x0, y0, 0), (x1, y1, 0))[0] for x0, y0, x1, y1 in sheet]
    megahertz = [900, 960]
    ours = 376.73**2 / 4 / impedances(antenna(plate, "--frequency 900MHz,960MHz --port 0,0,0,0,1,0"))
    theirs = np.array([1 / nec(tmp_path, [(0, 0.15, 0.001)], f)[0][0] for f in megahertz])
    assert resonance(megahertz, ours) == pytest.approx(resonance(megahertz, theirs), rel=0.015)


@needs_nec
def test_a_pin_on_a_plate_resonates_as_half_a_dipole(antenna, tmp_path):
    shapes = tube((0, 0, 0), (0, 0, 79), 1, 16) + rectangle((-150, -150, 0), (150, 150, 0))
    megahertz = [860, 920]
    ours = impedances(antenna(shapes, "--frequency 860MHz,920MHz --port 0,0,0,0,0,1"))
    theirs = np.array([0.5 / nec(tmp_path, [(0, 0.158, 0.001)], f)[0][0] for f in megahertz])
    assert resonance(megahertz, ours) == pytest.approx(resonance(megahertz, theirs), rel=0.015)


@needs_nec
@pytest.mark.parametrize("arm", ["strip", "tube", "open tube"])
def test_a_port_bridges_a_drawn_gap(antenna, tmp_path, arm):
    spans = (1, 240), (-240, -1)
    if arm == "strip":
        arms = [rectangle((-2, 0, low), (2, 0, high))[0] for low, high in spans]
    else:
        arms = [face for low, high in spans for face in tube((0, 0, low), (0, 0, high), 1, capped=arm == "tube")]
    (ours,) = impedances(antenna(arms, "--frequency 300MHz --port 0,0,0,0,0,1"))
    assert abs(ours - 1 / nec(tmp_path, [(0, 0.48, 0.001)], 300)[0][0]) < 7  # 1.5% of the frequency


def test_a_line_takes_few_steps_from_a_megahertz(antenna):
    line = rectangle((0, -1.5, 0), (20, 1.5, 0))
    report = antenna(line, f"--substrate 4.4,1.6e-3 --frequency 1MHz,100MHz,4GHz {ends(20, 0)} --out line.s2p")
    assert report["iterations"] < 30
    delays = -np.angle(skrf.Network("line.s2p").s[:2, 0, 1]) / (2 * np.pi * np.array([1e6, 1e8]))
    assert delays == pytest.approx(0.02 * np.sqrt(3.33) / 299_792_458, rel=0.02)


def test_a_small_loop_has_its_inductance_and_warns_of_its_resistance(tmp_path):
    port = em.Port((0.02, 0, 0), (0, 1, 0))
    efie = em.Efie(em.refine(drawn(ring(0.02, 0.002)), frequency=1e6, ports=[port]), frequency=1e6)
    with pytest.warns(match="only 0.0042 wavelengths"), pytest.warns(match="Up to 1e\\+06 Hz the resistance is lost"):
        z = em.antenna(efie, tmp_path, port, frequencies=[1e6, 3e7]).z[:, 0, 0]
    inductance = 4e-7 * np.pi * 0.02 * (np.log(8 * 0.02 / 0.0005) - 2)
    assert z.imag == pytest.approx(2 * np.pi * np.array([1e6, 3e7]) * inductance, rel=0.01)
    assert z[1].real == pytest.approx(31171 * (np.pi * 0.02**2 / 9.993**2) ** 2, rel=0.03)
