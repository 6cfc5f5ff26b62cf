"""A reader of a level's panels that is written from stores/README.md, on the zarr library alone."""

import numpy as np
import zarr


class Tape:
    def __init__(self, array):
        self.rest = array

    def take(self, count, width=None):
        own, self.rest = np.split(self.rest, [count * (width or 1)])
        return own.reshape(count, width) if width else own


class Values(Tape):
    """One panel's values, from its bytes."""

    def __init__(self, data, dtype, is_packed):
        self.rest, self.dtype, self.is_packed = data, np.dtype(dtype), is_packed

    def whole(self, count, width):
        return Tape.take(self, count * width * self.dtype.itemsize).view(self.dtype).reshape(count, width)

    def take(self, count, width):
        if not self.is_packed:
            return self.whole(count, width)
        rows = np.empty((count, width), self.dtype)
        for row, scale in zip(rows.view("f4"), Tape.take(self, 4 * count).view("f4"), strict=True):
            stored = np.dtype("i1" if scale > 0 else "i2" if scale < 0 else "f4")
            row[:] = Tape.take(self, -(-len(row) * stored.itemsize // 4) * 4).view(stored)[: len(row)]
            row *= scale or 1
        return rows


def panels_of(level):
    """Each one's columns, D⁻¹ or None, each side's rows and coupling with low rank multiplied out, and its bytes."""
    plan = zarr.open_group(level.store, path="plan", mode="r").attrs["ooc_ilu"]
    dtype = np.dtype(plan["settings"]["dtype"])
    all_values, all_indices = Tape(level["values"][:].view(np.uint8)), Tape(level["indices"][:])
    for width, is_strip, counts, stored, _, *form in level.attrs["ooc_ilu"]["panels"]:
        plain = width * (sum(counts) + (0 if is_strip else width + len(counts))), width + sum(counts)
        layout, *lengths = form or ("plain", *plain)
        wide = lengths[0] * dtype.itemsize
        own = all_values.take(stored if plan.get("format", 1) > 1 else wide)
        values, indices = Values(own, dtype, len(own) < wide), Tape(all_indices.take(lengths[1]))
        if layout == "bundle":
            columns, rows = Tape(indices.take(width)), Tape(indices.take(sum(counts)))
            yield from _narrow_panels(values := Tape(own.view(dtype)), columns, rows, indices, counts)
        else:
            columns, inverse = indices.take(width), None if is_strip else values.take(width, width)
            sides = [(indices.take(count), values.take(count, width)) for count in counts]
            values.whole(0 if is_strip else len(counts), width)
            sides = _with_far_rows(sides, values, indices, width) if form else sides
            yield columns, inverse, sides, own if values.is_packed else own.view(dtype)
        assert len(values.rest) == 0
    assert len(all_values.rest) == len(all_indices.rest) == 0


def _narrow_panels(values, columns, rows, table, totals):
    for width, *counts in table.rest.reshape(-1, 1 + len(totals)):
        own = Tape(whole := values.take(width * (width + sum(counts))))
        yield columns.take(width), own.take(width, width), [(rows.take(c), own.take(c, width)) for c in counts], whole


def _with_far_rows(sides, values, indices, width):
    whole = []
    for (rows, coupling), tiers in zip(sides, indices.rest[-8 * len(sides) :].reshape(-1, 4, 2), strict=True):
        basis = values.whole(tiers[-1, 0], width)
        for rank, count in tiers:
            rows, coupling = (
                np.append(rows, indices.take(count)),
                np.vstack([coupling, values.take(count, rank) @ basis[:rank]]),
            )
        whole.append((rows, coupling))
    return whole
