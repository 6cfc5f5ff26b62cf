"""Files that Gmsh itself writes, across its options."""

import signal
import warnings
from itertools import product

import numpy as np
import pytest

from ooc_ilu import InputError, em
from ooc_ilu.em.geometry.files.gmsh import TYPES

pytestmark = pytest.mark.usefixtures("one_core")
try:
    import gmsh
except (ImportError, OSError):
    pytest.skip("Gmsh, or a library that it needs, is absent; see .ci/run", allow_module_level=True)


@pytest.fixture(autouse=True)
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield
    gmsh.finalize()
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # as Python has it; Gmsh lets a closed socket end the process


def write_cube(path, dimension=2, order=1, partitions=0, groups=0, wire=False, **options):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    if wire:
        gmsh.model.occ.addLine(1, gmsh.model.occ.addPoint(0, 0, 2))
    gmsh.model.occ.synchronize()
    for _ in range(groups):
        gmsh.model.addPhysicalGroup(2, range(1, 7))
    for name, value in (options | {"MeshSizeMax": 0.4}).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(order)
    if partitions:
        gmsh.model.mesh.partition(partitions)
    gmsh.write(str(path))


def read_cube(path):
    """Returns the warnings."""
    with warnings.catch_warnings(record=True, action="always") as told:
        mesh = em.read_mesh(path, units="m")
    a, b, c = mesh.points[mesh.triangles.T]
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(6, rel=1e-4)
    assert np.linalg.det(mesh.points[mesh.triangles]).sum() / 6 == pytest.approx(1, rel=1e-4)
    return " ".join(str(warning.message).removeprefix(str(path)) for warning in told)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4, 0), (4.1, 0), (4.1, 1)])
@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({}, ""),
        ({"groups": 2}, ""),
        ({"groups": 1, "SaveAll": 1}, ""),
        ({"SaveParametric": 1}, ""),
        ({"RecombineAll": 1}, ""),
        ({"partitions": 3}, ""),
        ({"partitions": 3, "PartitionCreateGhostCells": 1, "SaveParametric": 1}, ""),
        ({"partitions": 3, "dimension": 3}, "tetra elements were left out"),
        ({"order": 2, "RecombineAll": 1, "SaveParametric": 1}, "taken as flat"),
        ({"order": 4, "SecondOrderIncomplete": 1, "dimension": 3}, "taken as flat"),
        ({"wire": True}, "line elements that border no face"),
    ],
    ids=str,
)
def test_msh(tmp_path, version, binary, options, warning):
    write_cube(path := tmp_path / "a.msh", MshFileVersion=version, Binary=binary, **options)
    told = read_cube(path)
    assert warning in told and bool(warning) == bool(told)
    whole = path.read_bytes()
    for length in np.linspace(0, whole.index(b"$EndElements") + 3, 12)[1:]:
        path.write_bytes(whole[: int(length)])
        with pytest.raises(InputError):
            em.read_mesh(path)


@pytest.mark.parametrize(
    ("suffix", "option"),
    [("bdf", {"BdfFieldFormat": field}) for field in range(3)] + [("unv", {}), ("stl", {}), ("stl", {"Binary": 1})],
    ids=str,
)
def test_other_formats(tmp_path, suffix, option):
    orders = (1,) if suffix == "stl" else (1, 2)  # of second-order quadrilaterals, Gmsh writes only half to STL
    for order, quads, incomplete in product(orders, (0, 1), (0, 1)):
        gmsh.clear()
        path = tmp_path / f"a.{suffix}"
        write_cube(path, order=order, groups=1, RecombineAll=quads, SecondOrderIncomplete=incomplete, **option)
        told = read_cube(path)
        assert told == "" or (order == 2 and told.endswith("taken as flat."))


def test_one_file_of_several_partitions(tmp_path):
    write_cube(tmp_path / "a.msh", partitions=2, PartitionSplitMeshFiles=1)
    with pytest.warns(RuntimeWarning, match="only one of 2 partitions"):
        em.read_mesh(tmp_path / "a_1.msh")


def test_the_table_of_types_is_gmshs():
    names = {"tetra": "tetrahedron", "wedge": "prism"}
    for kind, (shape, nodes) in TYPES.items():
        if shape != "wedge" or nodes in (6, 15, 18):  # it cannot describe the others
            name, _, _, count, *_ = gmsh.model.mesh.getElementProperties(kind)
            assert name.lower().startswith(names.get(shape, shape)) and count == nodes, kind


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_written_mesh_survives_a_round_trip(tmp_path, version):
    mesh = em.plate(0.5, 0.02, 20).named({"feed": [[[0, -0.01, 0], [0, 0.01, 0]]]})
    em.write_mesh(tmp_path / "ours.msh", mesh)
    gmsh.open(str(tmp_path / "ours.msh"))
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.write(str(tmp_path / "theirs.msh"))
    again = em.read_mesh(tmp_path / "theirs.msh")
    assert np.sort(again.areas()) == pytest.approx(np.sort(mesh.areas()))
    assert np.sort(again.curves["feed"], axis=1) == pytest.approx(mesh.curves["feed"])
