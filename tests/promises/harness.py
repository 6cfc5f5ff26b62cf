"""What the tests of the cap, of interruption and of damage share."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import scipy.sparse as sp
from matrices import near_field

from ooc_ilu.runtime import disk

FORMS = ["inverse", "schur"]
COMMAND = [sys.executable, "-m", "ooc_ilu"]


def hard_job(form, n=120, blocks=3, kind="complex general"):
    """A matrix and options under which rows are dropped and unknowns are deferred. A "tree" has bundles."""
    M, coords = near_field(n, kind, diagonal=0.9)
    options = {"form": form, "blocks": blocks, "tau1": 0.004, "tau2": 0.002, "kappa": 3, "memory": "200MB"}
    if form == "tree":
        coords, options["form"] = None, "schur"
    return M, {"coords": coords, "threads": 2, **options}


def contents(folder):
    """Every file's bytes, and None for every folder."""
    found = {}
    for entry in list(os.scandir(folder)):
        if entry.is_dir():
            found |= {entry.name: None} | {f"{entry.name}/{name}": data for name, data in contents(entry).items()}
        else:
            with open(entry, "rb", buffering=0) as file:
                found[entry.name] = file.read()
    return found


def restore(folder, files):
    """The reverse of `contents`. None stands for no folder at all."""
    shutil.rmtree(folder, ignore_errors=True)
    if files is not None:
        folder.mkdir()
        for name, data in sorted(files.items()):
            (folder / name).mkdir() if data is None else (folder / name).write_bytes(data)


def chunks(store):
    """The numbers alone: the records also say where the matrix came from, and under which cap."""
    return {name: data for name, data in contents(store).items() if name.endswith("c/0")}


def record(group):
    return json.loads((group / "zarr.json").read_text())["attributes"]["ooc_ilu"]


def reseal(group, change):
    """Alter a record as a faulty writer would: with a checksum that fits."""
    document = json.loads((group / "zarr.json").read_text())
    own = document["attributes"]["ooc_ilu"]
    del own["seal"]
    change(own)
    document["attributes"]["ooc_ilu"] = disk.seal(own)
    (group / "zarr.json").write_bytes(disk.encode(document))


def run(*arguments):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300)


class Rows:
    """A BlockSource that notes what it is asked for, and is interrupted at a row."""

    def __init__(self, M, fingerprint=None, stop_at=np.inf):
        self.M, self.shape, self.dtype, self.stop_at, self.asked = sp.csr_array(M), M.shape, M.dtype, stop_at, []
        if fingerprint:
            self.fingerprint = fingerprint

    def rows(self, indices):
        if len(indices) > 1 and indices[0] >= self.stop_at:
            raise KeyboardInterrupt
        self.asked += indices.tolist()
        return self.M[indices]
