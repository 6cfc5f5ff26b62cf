"""No number ends in a traceback or a wrong figure, and none makes a job outgrow its cap."""

import argparse
import json
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from drawings import drawn, tube

from ooc_ilu import InputError, MemoryBudgetError, em
from ooc_ilu.cli.parser import build_parser

STRIP = em.plate(0.4, 0.2, 4)
PORT = "--port 0,0,0,1,0,0"
COMMANDS = next(action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)).choices
FLAGS = [(name, action) for name, parser in COMMANDS.items() for action in parser._actions]


def test_every_flag_has_a_help_that_stands_alone():
    helps = {(name, action.dest): action.help or "" for name, action in FLAGS}
    assert [key for key, text in helps.items() if not text or text.startswith(("likewise", "default", "of "))] == []


@pytest.mark.parametrize("value", ["nan", "inf", "-inf", "1e300", "-1e300", "9" * 40, "9" * 5000], ids=lambda v: v[:9])
def test_no_numeric_flag_takes_a_number_that_cannot_be_computed_with(value):
    numeric = [action for _, action in FLAGS if action.metavar in ("N", "X", "Z", "F", "SECONDS", "OHMS", "ANGLES")]
    assert len(numeric) > 50
    for action in numeric:
        if action.type is not float:  # the library checks those
            with pytest.raises(argparse.ArgumentTypeError):
                action.type(value)


@pytest.mark.parametrize(
    "line",
    [
        *(f"mesh --scale {value}" for value in ("1e200", "1e20", "1e-20", "1e-300", "0", "-1", "nan")),
        *(f"mesh --refine --edge {value}" for value in ("1e-200", "1e-9", "1e20")),
        *(f"{name} --frequency {value}" for name in ("mesh", "scatter") for value in ("1e-300", "1e25", "1e300")),
        *(f"scatter --substrate {value}" for value in ("2,1e-300", "2,1e-11", "2,1e20", "1e29,1e-3", "2,1e-3,1e9")),
        *(f"scatter --dipole {value}" for value in ("0,0,1e20", "0,0,1,1e-300,0,0", "0,0,1,1e300,0,0")),
        *(f"scatter {flag}" for flag in ("--feed 0,0,3,0,0,-1e-300", "--theta 1e20", "--incidence 0,1e20")),
        *(f"scatter {flag}" for flag in ("--rtol 1", "--threads 4000", "--digits 99", "--blocks 99", "--shift 1e300")),
        *(f"antenna {PORT} {flag}" for flag in ("--z0 1e-300", "--weights 1e-300", "--load 0,0,0,1,0,0=1e-300F")),
        f"antenna {PORT} --z0 1e29",
        "antenna --port 0,0,0,1e-300,0,0",
        "scatter --frequency 1e20",
        "scatter --memory 1e300",
    ],
)
def test_an_extreme_number_is_refused_in_one_line(here, line):
    em.write_mesh("strip.msh", STRIP)
    name, flags = line.split(" ", 1)
    usual = " ".join(flag for flag in ("--frequency 200MHz", "--memory 1GB") if flag.split()[0] not in flags)
    code, printed, complaint = here(f"{name} strip.msh {usual} {flags}")
    assert code in (2, 3) and not printed and complaint.splitlines()[-1].startswith("ooc-ilu")
    assert "encountered in" not in complaint  # as NumPy tells of an overflow


@pytest.mark.parametrize("scale", [1e-11, 1e11])
def test_the_figures_hold_at_the_limits(tmp_path, scale):
    def rcs(factor):
        efie = em.Efie(em.Mesh(factor * STRIP.points, STRIP.triangles), wavelength=1.5 * factor)
        return em.Solver(efie, tmp_path / str(factor)).monostatic_rcs(20, 0) / factor**2

    assert rcs(scale) == pytest.approx(rcs(1), rel=5e-3)


@pytest.mark.parametrize(("flags", "added"), [("--z0 1e-6", 0), ("--z0 1e9", 0), ("--load 0,0,0,1,0,0=1e15j", 1e15)])
def test_the_input_impedance_holds_at_the_limits(here, flags, added):
    em.write_mesh("strip.msh", STRIP)
    line = f"antenna strip.msh --frequency 200MHz {PORT} --json"
    plain, extreme = (json.loads(here(command)[1]) for command in (line, f"{line} {flags}"))
    assert extreme["r1_ohm"] == pytest.approx(plain["r1_ohm"], rel=0.02 if added else 1e-6)
    assert extreme["x1_ohm"][0] == pytest.approx(plain["x1_ohm"][0] + added, rel=1e-6)


def test_a_tolerance_that_no_current_would_meet(tmp_path):
    efie = em.Efie(STRIP, wavelength=1.5)
    with pytest.raises(InputError, match="rtol must be under 1"):
        em.scattering_matrix(efie, tmp_path, 0, rtol=1)


GRID = np.linspace(0, 90, 3000)[:, None], np.linspace(0, 90, 3000)
POINTS = np.broadcast_to([0.0, 0.0, 1.0], (10**7, 3))
CAP = {"memory": "200MB"}
GAP = em.Port((0, 0, 0), (1, 0, 0))
TOO_LARGE = {
    "monostatic": lambda efie, store: em.scattering_matrix(efie, store, *GRID, **CAP),
    "points": lambda efie, store: em.scattering_matrix(efie, store, 0, incidence=(0, 0), points=POINTS, **CAP),
    "radiation": lambda efie, store: em.radiation(efie, store, em.Dipole((0, 0, 1)), *GRID, **CAP),
    "antenna": lambda efie, store: em.antenna(efie, store, GAP, theta=GRID[0], phi=GRID[1], **CAP),
    "solver": lambda efie, store: em.Solver(efie, store, **CAP).monostatic_rcs(*GRID),
    "thin strip": lambda efie, store: em.refine(em.plate(1, 1e-8, 1), edge=1e-6, **CAP),
}


@pytest.mark.parametrize("call", TOO_LARGE.values(), ids=TOO_LARGE)
def test_what_does_not_fit_is_refused_before_it_is_built(tmp_path, call):
    efie = em.Efie(STRIP, wavelength=1.5)
    tracemalloc.start()
    try:
        with pytest.raises(MemoryBudgetError) as refusal:
            call(efie, tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert refusal.value.least > 1e9 and peak < 40e6


MEASURED = """
import sys
from ooc_ilu.cli import main
from ooc_ilu.runtime.memory import peak_resident
code = main(sys.argv[1:])
print(code, peak_resident(), file=sys.stderr)
"""


def measured(line):
    done = subprocess.run([sys.executable, "-c", MEASURED, *line.split()], capture_output=True, text=True)
    return *map(int, done.stderr.split()[-2:]), done


@pytest.mark.parametrize("command", ["scatter", f"antenna {PORT} --pattern p.csv"])
def test_a_fine_grid_is_refused_under_the_cap(here, command):
    em.write_mesh("strip.msh", STRIP)
    code, peak, _ = measured(
        f"{command} strip.msh --frequency 200MHz --theta 0:180:0.05 --phi 0:360:0.02 --memory 300MB"
    )
    assert code == 3 and peak < 300e6


def test_a_long_table_is_written_under_its_least_cap(here):
    em.write_mesh("strip.msh", STRIP)
    line = "scatter strip.msh --frequency 200MHz --theta 0:180:1 --phi 0:360:1 --pol VV,HH,VH,HV --json --memory"
    least = int(measured(f"{line} 1MB")[2].stderr.split("at least ")[1].split()[0])
    code, peak, done = measured(f"{line} {least}MB")
    assert code == 0 and peak < least * 1e6 and len(json.loads(done.stdout)["rcs_hv_dbsm"]) == 181 * 361


@pytest.mark.parametrize("flags", ["", "--refine"])
def test_a_cylinder_of_slivers_is_looked_over_under_its_least_cap(here, flags):
    em.write_mesh("can.stl", drawn(tube((0, 0, 0), (0, 0, 1), 0.2, 1200)))
    line = f"mesh can.stl --frequency 1GHz {flags} --memory"
    least = int(re.search(r"at least (\d+) MB", measured(f"{line} 1MB")[2].stderr)[1])
    code, peak, _ = measured(f"{line} {least}MB")
    assert code == 0 and peak < least * 1e6 < 200e6
