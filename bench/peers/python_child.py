"""The child's side of a peer written in Python. The protocol is in process.py."""

import importlib
import json
import os
import struct
import sys
import time
from io import BufferedWriter
from pathlib import Path

import numpy as np

from bench.peers.python_peer import Factors
from ooc_ilu.runtime.memory import release_freed


def serve(entry: str, matrix_path: str, folder: str, options: str) -> None:
    replies = open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(2, 1)  # whatever a library prints must stay out of the protocol
    module, function = entry.split(":")
    factor = getattr(importlib.import_module(module), function)(Path(matrix_path), Path(folder), **json.loads(options))
    release_freed()
    Path("/proc/self/clear_refs").write_text("5")  # the peak leaves out what only converting the file took
    _say(replies, "loaded")
    try:
        began = time.perf_counter()
        factors = factor()
        seconds = time.perf_counter() - began
    except Exception as error:
        _say(replies, json.dumps({"error": f"{type(error).__name__}: {error}".strip()}))
        return
    report = {
        "n": int(factors.n),
        "dtype": np.dtype(factors.dtype).name,
        "factor_seconds": seconds,
        "factor_entries": int(factors.entries),
        "factor_bytes": int(factors.bytes),
        "details": factors.details,
    }
    _say(replies, json.dumps(report))
    while header := sys.stdin.buffer.read(8):
        _apply(factors, struct.unpack("q", header)[0], replies)


def _apply(factors: Factors, k: int, replies: BufferedWriter) -> None:
    vectors = np.empty((k, factors.n), factors.dtype)
    sys.stdin.buffer.readinto(vectors.data)  # type: ignore[union-attr]
    began = time.perf_counter()
    Y = factors.solve(vectors[0] if k == 1 else vectors.T)
    replies.write(struct.pack("d", time.perf_counter() - began))
    vectors[:] = Y.T
    replies.write(vectors.data)
    replies.flush()


def _say(replies: BufferedWriter, line: str) -> None:
    replies.write(f"{line}\n".encode())
    replies.flush()


if __name__ == "__main__":
    serve(*sys.argv[1:])
