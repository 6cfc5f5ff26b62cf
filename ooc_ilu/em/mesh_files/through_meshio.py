"""Gmsh, STL and OBJ, parsed by meshio.

It reads only clean text, and some faults not at all. So a text is first checked line by line, and copied in the form
that it expects.
"""

import io
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from importlib import import_module
from pathlib import Path

from ooc_ilu import disk
from ooc_ilu.em.mesh_files.elements import Elements
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.origin import Origin
from ooc_ilu.matrix.files.text import read_lines

_FACE = re.compile(r"(triangle|quad|polygon)(\d*)")


def read_gmsh(origin: Origin) -> Elements:
    is_binary = re.match(rb"\$MeshFormat\s+\S+\s+1\s", origin.head)
    return _read(origin, "gmsh", None if is_binary else _gmsh_lines)


def read_binary_stl(origin: Origin) -> Elements:
    return _read(origin, "stl", None)


def read_text_stl(origin: Origin) -> Elements:
    return _read(origin, "stl", _stl_lines)


def read_obj(origin: Origin) -> Elements:
    return _read(origin, "obj", _obj_lines)


def _read(origin: Origin, module: str, lines: Callable[[Origin], Iterator[str]] | None) -> Elements:
    with disk.writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory(prefix="ooc-ilu-") as folder:
        with (path := Path(folder, "mesh")).open("wb") as copy:
            if lines is None:
                with origin.open() as file:
                    shutil.copyfileobj(file, copy)
            else:
                copy.writelines(f"{line}\n".encode("ascii", "replace") for line in lines(origin))
        try:
            with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
                mesh = import_module(f"meshio.{module}").read(str(path))
        except Exception as error:  # it raises whatever its parsing runs into
            raise origin.damaged(f"meshio's {module} reader says {error!r}") from None
    found = Elements(mesh.points.reshape(-1, 3).astype(float), [])
    for block in mesh.cells:
        if face := _FACE.fullmatch(block.type):
            found.faces.append(block.data[:, : {"triangle": 3, "quad": 4}.get(face[1])])
            found.curved += len(block) * bool(face[2])
        elif not block.type.startswith(("vertex", "line")):  # Gmsh saves the corners and edges of faces too
            found.others[f"{block.type} elements"] += len(block)
    return found


def _gmsh_lines(origin: Origin) -> Iterator[str]:
    """The sections of the mesh itself. Each must be closed, as meshio reads a file that is cut short without a word."""
    sections = {name.lower(): name for name in ("$MeshFormat", "$Entities", "$Nodes", "$Elements")}
    section, version, announced, rows = "", "", 0, 0
    for number, line in read_lines(origin):
        if not (words := line.lower().split()):
            continue
        if not section:
            if words[0] in ("$nod", "$elm"):
                raise InputError(f"{origin.name} is in Gmsh's format 1. Save it again as 2.2 or 4.1.")
            if words[0] in sections:
                section, rows = sections[words[0]], -1
                yield section
        elif words[0].startswith("$end"):
            if version.startswith("2") and section != "$MeshFormat" and rows != announced:
                raise origin.damaged(f"{section} announces {announced} rows, but has {rows}")
            yield f"$End{section[1:]}"
            section = ""
        else:
            values = _numbers(origin, number, words)
            if (rows := rows + 1) == 0:
                version, announced = version or words[0], int(values[0])
                if max(values[:2]) > origin.most_bytes:
                    raise origin.damaged(f"line {number} announces more than the file could hold")
            yield " ".join(words)
    if section:
        raise origin.damaged(f"{section} has no end")


def _stl_lines(origin: Origin) -> Iterator[str]:
    yield "solid " + 100 * "_"  # long enough that meshio does not take the file for a binary one
    corners, closed = list[str](), False
    for number, line in read_lines(origin):
        keyword, *words = line.lower().split() or [""]
        closed = keyword == "endsolid" or (closed and keyword not in ("solid", "facet"))
        if keyword == "vertex":
            corners.append("vertex {!r} {!r} {!r}".format(*_numbers(origin, number, words, least=3, most=3)))
        elif keyword == "endloop":
            if len(corners) != 3:
                raise InputError(f"{origin.name}, line {number}: a facet needs 3 vertices, not {len(corners)}.")
            yield from ("facet normal 0 0 0", *corners)
            corners = []
    if corners or not closed:
        raise origin.damaged("it has no endsolid")


def _obj_lines(origin: Origin) -> Iterator[str]:
    """Points and faces alone: meshio wants one normal for each point, and does not know relative numbers."""
    points, begun = 0, ""
    for number, line in read_lines(origin):
        if (line := begun + line.partition("#")[0].rstrip()).endswith("\\"):
            begun = line[:-1] + " "
            continue
        begun, (keyword, *words) = "", line.lower().split() or [""]
        if keyword == "v":
            points += 1
            yield "v {!r} {!r} {!r}".format(*_numbers(origin, number, words, least=3))
        elif keyword == "f":
            corners = _numbers(origin, number, [word.partition("/")[0] for word in words], least=3)
            if not all(corner.is_integer() and corner for corner in corners):
                raise InputError(f"{origin.name}, line {number}: a face must name points by whole numbers from 1.")
            yield "f " + " ".join(str(int(corner + (points + 1) * (corner < 0))) for corner in corners)


def _numbers(origin: Origin, line: int, words: list[str], least: int = 1, most: int = 2**20) -> list[float]:
    """In place, the words lose their decimal commas, Fortran exponents and typographic minus signs."""
    words[:] = (word.replace(",", ".").replace("d", "e").replace("\N{MINUS SIGN}", "-") for word in words)
    try:
        if least <= len(words) <= most:
            return [float(word) for word in words]
    except ValueError:
        pass
    wanted = "numbers" if least == 1 else f"{least} numbers"
    raise InputError(f"{origin.name}, line {line}: expected {wanted}, but found {' '.join(words)[:80]!r}.")
