"""A matrix as it is now, for products that come later, when its owner may have changed it."""

from ooc_ilu.errors import InputError
from ooc_ilu.kernels import scan
from ooc_ilu.matrix.entries import BYTES_PER_ENTRY, EntryStream
from ooc_ilu.matrix.in_memory import LoadedEntries, SparseEntries

_BATCH = 2**16


class Snapshot:
    """A copy if `room` bytes hold one; or else the matrix itself, with a mark that shows any change.

    One that is not `kept` beyond the call needs neither, but a slow stream is still worth a copy.
    """

    def __init__(self, stream: EntryStream, room: int, is_kept: bool) -> None:
        self.stream = stream
        self.nbytes = stream.held_bytes + BYTES_PER_ENTRY * min(_BATCH, stream.expected_entries)
        self._mark: object = None
        each = 8 + stream.dtype.itemsize
        if not (is_kept or stream.slow):
            return
        if each * stream.expected_entries <= room and (copy := _copy(stream, room // each)):
            self.stream = copy
            self.nbytes += each * copy.expected_entries
        elif is_kept:
            self._mark = _mark(stream)

    def require_unchanged(self) -> None:
        if self._mark is not None and self._mark != _mark(self.stream):
            raise InputError(
                f"{self.stream.name} has changed since it was factored, and the cap had no room for a copy. "
                "Factor it again, or give more memory"
            )


def _copy(stream: EntryStream, most: int) -> EntryStream | None:
    if isinstance(stream, SparseEntries):
        return SparseEntries(stream.matrix.copy())
    return LoadedEntries.of(stream, stream.batches(_BATCH), min(most, 4 * stream.expected_entries + _BATCH))


def _mark(stream: EntryStream) -> object:
    return stream.key() or sum(scan.digest(*batch[:3]) for batch in stream.batches(_BATCH))
