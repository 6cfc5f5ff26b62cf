"""Every kind of mesh file, as programs and people save it."""

import bz2
import gzip
import warnings
from contextlib import suppress

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matrices import SHARED

from ooc_ilu import InputError, MemoryBudgetError, em
from ooc_ilu.em.geometry.topology import sides

# A pyramid on a square, which some formats keep as one face.
POINTS = np.array([(0, 0, 0), (1.5, 0, 0), (1.5, 1.25, 0), (0, 1.25, 0), (0.5, 0.5, -0.0025)])
TRIANGLES = np.array([(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 2, 1), (0, 3, 2)])


def rows(template, table, start=0):
    return "".join(template.format(number, *row) + "\n" for number, row in enumerate(table.tolist(), start))


TEXTS = {
    "plain.inp": "5 6\n" + rows("{1:.4E} {2:.4E} {3:.4E}", POINTS) + rows("{1} {2} {3}", TRIANGLES + 1),
    "small.nas": "$ a comment\nBEGIN BULK\n"
    + rows("GRID    {:8}        {:8.4f}{:8.4f}{:8.4f}", POINTS, 11).replace(" -0.0025", "  -2.5-3")
    + rows("CTRIA3  {:8}       1{:8}{:8}{:8}", TRIANGLES[:4] + 11)
    + "CQUAD4         9       1      11      14      13      12\nPSHELL         1\nENDDATA\n",
    "large.bdf": rows("GRID*   {0:16}                {1:16.9E}{2:16.9E}{0:8}\n*{0:7}{3:16.9E}", POINTS, 1)
    + rows("CTRIA3  {:8}       1{:8}{:8}{:8}", TRIANGLES + 1),
    "free.dat": rows("GRID,{},,{},{},{}", POINTS, 1) + rows("CTRIA3, {}, 1, {}, {}, {}", TRIANGLES + 1),
    "mesh.unv": "    -1\n   151\ntitle\n    -1\n    -1\n  2411\n"
    + rows("{:10}         1         1        11\n  {:.8E}  {:.8E}  {:.8E}", POINTS, 7).replace("E", "D")
    + "    -1\n    -1\n  2412\n 99 11 2 1 7 2\n 0 1 1\n 7 8\n"
    + rows("{:10}        91         1         1         7         3\n{:10}{:10}{:10}", TRIANGLES + 7, 1)
    + "    -1\n",
    "mesh.msh": '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 1 "é"\n$EndPhysicalNames\n$Nodes\n5\n'
    + rows("{} {} {} {}", POINTS, 1)
    + "$EndNodes\n$Elements\n7\n1 1 2 1 1 1 2\n"
    + rows("{} 2 2 1 1 {} {} {}", TRIANGLES + 1, 2)
    + "$EndElements\n",
    "mesh.stl": "solid pyramid\n"
    + rows(
        " facet normal 0 0 0\n  outer loop\n"
        + "".join(f"   vertex {{{i}}} {{{i + 1}}} {{{i + 2}}}\n" for i in (1, 4, 7))
        + "  endloop\n endfacet",
        POINTS[TRIANGLES].reshape(-1, 9),
    )
    + "endsolid pyramid\n",
    "mesh.obj": "# a comment\nmtllib a.mtl\n"
    + rows("v {1} {2} {3}", POINTS)
    + "vn 0 0 1\nvt 0 0\ng sides\n"
    + rows("f {1}/1/1 {2}/1/1 {3}/1/1", TRIANGLES[:4] + 1)
    + "g base\nf -5 -2 -3 -4\n",
}
SAVED = {
    "as it is": str.encode,
    "byte-order mark and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "upper case": lambda text: text.upper().encode(),
    "lower case, in a code page": lambda text: text.lower().encode("cp1252"),
    "blank lines and no last end": lambda text: ("\n" + text.replace("\n", " \n\n").rstrip()).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
}


def assert_is_the_pyramid(mesh, scale=1.0):
    assert np.allclose(sorted(map(tuple, mesh.points / scale)), sorted(map(tuple, POINTS)), atol=1e-7)
    assert len(mesh.triangles) == 6
    assert np.linalg.det(mesh.points[mesh.triangles] / scale).sum() / 6 == pytest.approx(1.5 * 1.25 * 0.0025 / 3)


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", TEXTS)
def test_text_files(tmp_path, name, saved, capsys):
    (tmp_path / name).write_bytes(SAVED[saved](TEXTS[name]))
    with warnings.catch_warnings(action="error"):
        assert_is_the_pyramid(em.read_mesh(tmp_path / name))
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("kind", "binary"), [("stl", True), ("gmsh22", True), ("gmsh", True), ("gmsh", False)])
def test_files_that_meshio_writes(tmp_path, kind, binary):
    meshio.write(tmp_path / "mesh", meshio.Mesh(POINTS, [("triangle", TRIANGLES)]), kind, binary=binary)
    if kind == "stl":  # as SolidWorks begins a binary file
        (tmp_path / "mesh").write_bytes(b"solid" + (tmp_path / "mesh").read_bytes()[5:])
    assert_is_the_pyramid(em.read_mesh(tmp_path / "mesh", units="IN", scale=2), 0.0508)
    (tmp_path / "mesh").write_bytes((tmp_path / "mesh").read_bytes()[:-40])
    with pytest.raises(InputError, match=r"cut short|whole STL"):
        em.read_mesh(tmp_path / "mesh")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("plain.inp", "5 6", "5 7", "announces 5 points and 7 triangles, but has 11 rows"),
        ("plain.inp", "5 6", "5 600000000000", "but has 11 rows"),
        ("plain.inp", "1 2 5", "0 1 4", "line 7 .* points 1 to 5"),
        ("plain.inp", "1.5000E+00 0.0000E+00", "nan 0", "Point 1 .* not finite"),
        ("plain.inp", "5 6", "*Node", "no mesh of a known kind"),
        ("small.nas", "      15        ", "      15       3", "line 7: the node is in coordinate system 3"),
        ("small.nas", "GRID          11", "GRID 11         ", "line 3: GRID must have the first 8 columns"),
        ("small.nas", "PSHELL  ", "INCLUDE 'more.nas'", "INCLUDE is not followed"),
        ("free.dat", "GRID,5", "GRID,6", "uses node 5, but does not define it"),
        ("free.dat", "GRID,2", "GRID,1", "defines node 1 twice"),
        ("free.dat", "1.25,0.0", "1.2x,0.0", "line 3: the fields of GRID"),
        ("free.dat", "CTRIA3", "CTETRA", "no triangles or quadrilaterals, only 6 CTETRA"),
        ("mesh.unv", "         9\n    -1\n", "         9\n", "no closing -1"),
        ("mesh.unv", "1.50000000D+00  0", "0", "is not a record of dataset 2411"),
        ("mesh.msh", "$Elements\n7", "$Elements\n6", "announces 6 rows, but has 7"),
        ("mesh.msh", "$Nodes\n5", "$Nodes\n5000000000000", "more than the file could hold"),
        ("mesh.stl", "endsolid pyramid", "", "no endsolid"),
        ("mesh.stl", "   vertex 1.5 0.0 0.0\n", "", "line 6: a facet needs 3 vertices"),
        ("free.dat", "CTRIA3, 5", "=,*1,=,*1,*1,*1\nCTRIA3, 5", "replication"),
        ("free.dat", "GRID,2,,1.5,0.0", "GRID,2,,1.5,=", "replication"),
        ("small.nas", "PSHELL  ", "BEGIN SUPER=1\nPSHELL  ", "parts with their own bulk data"),
        ("large.bdf", "*      5-2.500000000E-03\n", "", "continuation of this GRID"),
        ("mesh.msh", "2.2 0 8", "3 0 8", "format 3"),
        ("mesh.obj", "g base", "call more.obj", "call is not followed"),
        ("mesh.obj", "f -5", "f 9", "names point 9, but there are 5"),
        ("mesh.obj", "v 1.5 0.0 0.0", "v 1.5 0.0", "line 4: expected 3 numbers"),
    ],
)
def test_faults_are_named_with_their_file(tmp_path, name, old, new, message):
    assert old in TEXTS[name]
    (tmp_path / name).write_text(TEXTS[name].replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message) as refusal:
        em.read_mesh(tmp_path / name)
    assert name in str(refusal.value)


def test_what_is_left_out_or_in_doubt_is_told(tmp_path):
    (tmp_path / "a.nas").write_text(TEXTS["free.dat"] + "CBAR,9,1,1,2\n")
    with pytest.warns(RuntimeWarning, match="1 CBAR elements were left out"):
        assert_is_the_pyramid(em.read_mesh(tmp_path / "a.nas"))
    (tmp_path / "a.unv").write_text("-1\n164\n 5mm 2\n 1.0D+03 1.0D+00 1.0D+00\n 273.15\n-1\n" + TEXTS["mesh.unv"])
    with pytest.warns(RuntimeWarning, match="names a unit of 0.001 m, but is read in metres"):
        assert_is_the_pyramid(em.read_mesh(tmp_path / "a.unv"))
    with pytest.raises(InputError, match="units must be one of"):
        em.read_mesh(tmp_path / "a.unv", units="yards")
    with pytest.raises(MemoryBudgetError):
        em.read_mesh(tmp_path / "a.unv", memory="1MB")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("small.nas", "ENDDATA\n", "", "no ENDDATA"),
        ("small.nas", "ENDDATA\n", "ENDDATA\nCTRIA3,8,1,11,12,13\n", "after ENDDATA"),
        ("small.nas", "PSHELL  ", "CQUADX  ", "1 CQUADX elements were left out"),
        ("small.nas", "      13      12\n", "      13      12              .1\n", "without their offset"),
        ("mesh.obj", "g base", "l 1 3", "1 lines were left out"),
        ("mesh.obj", "g base", "cstype bezier\nsurf 0 1 0 1 1 2 3 4\nend", "1 free-form surfaces were left out"),
        ("mesh.unv", " 7 8\n", " 8 10\n", "border no face"),
        ("mesh.unv", "151\ntitle", "2420\n1\npart\n1 0 8\n\n1. 0. 0.\n0. 1. 0.\n0. 0. 1.\n0. 0. 2.", "system 1"),
    ],
)
def test_what_bears_on_the_geometry_is_warned_of(tmp_path, name, old, new, message):
    assert old in TEXTS[name]
    (tmp_path / name).write_text(TEXTS[name].replace(old, new), encoding="utf-8")
    with pytest.warns(RuntimeWarning, match=message):
        assert_is_the_pyramid(em.read_mesh(tmp_path / name))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("shear.nas", "SOL 101\nCEND\nCSCALE = 1\n" + TEXTS["small.nas"].replace("CQUAD4", "CSHEAR")),
        ("masses.nas", TEXTS["small.nas"].replace("ENDDATA", "CONM2,1,11,,1.\n=,*1,*1\nCORD2R,1\nENDDATA")),
        ("one line.stl", TEXTS["mesh.stl"].replace("\n", " ")),
        ("a facet a line.stl", TEXTS["mesh.stl"].replace("\n  ", " ")),
        ("volume.obj", TEXTS["mesh.obj"] + "v 0.5 0.5 -0.001\n"),
        ("tags.msh", TEXTS["mesh.msh"].replace("3 2 2 1 1", "3 2 1 1")),
        (
            "old.unv",
            "-1\n15\n"
            + rows("{} 0 0 8 {:.5E} {:.5E} {:.5E}", POINTS, 1)
            + "-1\n-1\n71\n"
            + rows("{} 2 91 1 1 7 3\n{} {} {}", TRIANGLES[:3] + 1)
            + "-1\n-1\n780\n"
            + rows("{} 91 1 1 1 1 7 3\n{} {} {}", TRIANGLES[3:] + 1)
            + "-1\n",
        ),
    ],
    ids=lambda value: value[:12],
)
def test_rarer_forms(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with warnings.catch_warnings(action="error"):
        assert_is_the_pyramid(em.read_mesh(tmp_path / name))


@pytest.mark.parametrize(("name", "end"), [("free.dat", "CTRIA3, 2"), ("mesh.obj", "f 3/")])
def test_a_file_with_no_last_line_that_is_cut_short(tmp_path, name, end):
    (tmp_path / name).write_text(TEXTS[name].partition(end)[0], encoding="utf-8")
    with pytest.warns(RuntimeWarning, match="1 of its points belong to no face, so the file may be cut short"):
        em.read_mesh(tmp_path / name)


def test_a_concave_face_is_cut_inside_itself(tmp_path):
    (tmp_path / "dart.obj").write_text("v 0 0 0\nv 2 1 0\nv 0 2 0\nv 1 1 0\nf 1 2 3 4\n")
    a, b, c = em.read_mesh(tmp_path / "dart.obj").points[em.read_mesh(tmp_path / "dart.obj").triangles.T]
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(1)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(TEXTS)), st.floats(0, 1), st.integers(0, 30), st.text("0123456789.-,e \n$x*", max_size=6))
def test_any_edit_gives_a_mesh_or_an_input_error(tmp_path_factory, name, where, length, inserted):
    text, path = TEXTS[name], tmp_path_factory.getbasetemp() / name
    at = int(where * len(text))
    path.write_text(text[:at] + inserted + text[at + length :], encoding="utf-8")
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        mesh = em.read_mesh(path)
        assert np.isfinite(mesh.points).all() and len(mesh.triangles) <= 9


@pytest.mark.filterwarnings("ignore:.*curved elements")
@pytest.mark.parametrize(
    ("name", "triangles", "rim", "junctions"),
    [
        ("prime_closed_duct_AA.unv", 10404, 0, 0),
        ("prime_closed_duct_BB.inp", 43528, 0, 0),
        ("prime_open_duct_AA.inp", 12236, 0, 0),
        ("sphere_600MHz.nas", 17616, 0, 0),
        ("Sphere_2604.msh", 1736, 0, 0),
        ("PFAntenna_Fine.msh", 3672, 176, 0),
        ("thick_cladding.msh", 572, 0, 12),
        ("torus.msh", 1520, 0, 0),
        ("lens_r00_gmshv4.msh", 1472, 0, 0),
    ],
)
def test_public_meshes(name, triangles, rim, junctions):
    if not (path := SHARED / "data" / "meshes" / name).exists():
        pytest.skip("the public meshes in ../shared/data are absent")
    mesh = em.read_mesh(path, units="m")
    start, end, edges = sides(mesh.triangles)
    _, which, sharing = np.unique(edges, return_inverse=True, return_counts=True)
    assert (len(mesh.triangles), (sharing == 1).sum(), (sharing > 2).sum()) == (triangles, rim, junctions)
    assert not np.bincount(which, np.sign(end - start))[sharing == 2].any()
