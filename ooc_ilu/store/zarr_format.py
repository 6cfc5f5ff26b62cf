"""The Zarr v3 documents of a store.

The zarr library opens a store, but cannot do our writing, nor the reading of an apply: it does not sync, reads a
missing chunk as zeros, and makes copies that a cap would have to allow for.
"""

from typing import Any

import numpy as np

from ooc_ilu.runtime import disk
from ooc_ilu.runtime.disk import Json, Place

METADATA = "zarr.json"
ZSTD_LEVEL = 1


def group(record: Json | None = None) -> Json:
    return {"zarr_format": 3, "node_type": "group", "attributes": {} if record is None else {"ooc_ilu": record}}


def array(length: int, chunk: int, dtype: np.dtype[Any], compressed: bool) -> Json:
    codecs: list[Json] = [{"name": "bytes", "configuration": {"endian": "little"}}]
    if compressed:
        codecs.append({"name": "zstd", "configuration": {"level": ZSTD_LEVEL, "checksum": False}})
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [length],
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(chunk, 1)]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": [0, 0] if dtype.kind == "c" else 0,
        "codecs": codecs,
        "attributes": {},
    }


def check_array(folder: Place, description: Json) -> None:
    if disk.read_json(folder / METADATA, 2**16) != description:
        raise ValueError(f"the description of its array '{folder.name}' was altered")


def commit_group(folder: Place, record: Json) -> Json:
    """Publish the record that makes the folder's arrays count, and return it sealed."""
    sealed = disk.seal(record)
    disk.sync_folder(folder)
    disk.publish(folder / METADATA, group(sealed))
    disk.sync_folder(folder.parent)
    return sealed


def attributes(folder: Place, limit: int) -> Any:
    """Our attribute of a group. Raises OSError or ValueError."""
    document = disk.read_json(folder / METADATA, limit)
    try:
        record = document["attributes"]["ooc_ilu"]
    except (TypeError, KeyError):
        raise ValueError("its record is missing") from None
    if (document.get("zarr_format"), document.get("node_type")) != (3, "group"):
        raise ValueError("it is not a Zarr v3 group")
    return record
