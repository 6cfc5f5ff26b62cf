"""A reader of a level's panels that is written from stores/README.md, on the zarr library alone."""

import numpy as np


class Tape:
    def __init__(self, array):
        self.rest = array

    def take(self, count, width=None):
        own, self.rest = np.split(self.rest, [count * (width or 1)])
        return own.reshape(count, width) if width else own


def panels_of(level):
    """Each one's columns, D⁻¹ or None, each side's rows and coupling with low rank multiplied out, and its values."""
    all_values, all_indices = Tape(level["values"][:]), Tape(level["indices"][:])
    for width, is_strip, counts, _, _, *form in level.attrs["ooc_ilu"]["panels"]:
        plain = width * (sum(counts) + (0 if is_strip else width + len(counts))), width + sum(counts)
        layout, *lengths = form or ("plain", *plain)
        values, indices = Tape(own := all_values.take(lengths[0])), Tape(all_indices.take(lengths[1]))
        if layout == "bundle":
            yield from _narrow_panels(
                values, Tape(indices.take(width)), Tape(indices.take(sum(counts))), indices, counts
            )
        else:
            columns, inverse = indices.take(width), None if is_strip else values.take(width, width)
            sides = [(indices.take(count), values.take(count, width)) for count in counts]
            values.take(0 if is_strip else len(counts), width)
            yield columns, inverse, _with_far_rows(sides, values, indices, width) if form else sides, own
        assert len(values.rest) == 0
    assert len(all_values.rest) == len(all_indices.rest) == 0


def _narrow_panels(values, columns, rows, table, totals):
    for width, *counts in table.rest.reshape(-1, 1 + len(totals)):
        own = Tape(whole := values.take(width * (width + sum(counts))))
        yield columns.take(width), own.take(width, width), [(rows.take(c), own.take(c, width)) for c in counts], whole


def _with_far_rows(sides, values, indices, width):
    whole = []
    for (rows, coupling), tiers in zip(sides, indices.rest[-8 * len(sides) :].reshape(-1, 4, 2), strict=True):
        basis = values.take(tiers[-1, 0], width)
        for rank, count in tiers:
            rows, coupling = (
                np.append(rows, indices.take(count)),
                np.vstack([coupling, values.take(count, rank) @ basis[:rank]]),
            )
        whole.append((rows, coupling))
    return whole
