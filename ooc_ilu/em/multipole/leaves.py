"""Between currents and the patterns of their leaves.

    radiate:  F(k̂) = ∫ J exp(jk k̂·ρ), across k̂          receive:  E(ρ) = Σ G(k̂) exp(−jk k̂·ρ),  ηH likewise of k̂ × G

with ρ from the leaf's centre. The functions' own patterns would take kilobytes each, and are cheaper to compute again
than to read: a strip makes one table of cosines and sines for its nodes, which serves k̂ and −k̂ and every vector.

Patterns are real arrays (boxes, vectors, θ̂ or φ̂, real or imaginary part, directions).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Indices, Offsets, Reals
from ooc_ilu.em.jit import compiled_with_reordering
from ooc_ilu.em.multipole.directions import Directions
from ooc_ilu.em.multipole.tree import Octree
from ooc_ilu.em.rwg import RwgBasis


class Supports(NamedTuple):
    """The triangles under each strip of unknowns."""

    strip_starts: Offsets
    strip_leaf: Offsets
    centres: Reals
    triangle_starts: Offsets
    triangles: Indices
    halves: Array  # (n, 2): as in the basis, but counting the strip's own triangles
    lengths: Reals
    centroids: Reals
    spokes: Reals

    @classmethod
    def of(cls, basis: RwgBasis, tree: Octree) -> "Supports":
        starts, count = tree.strip_starts, len(basis.spokes)
        halves, triangles, sizes = np.empty((len(basis), 2), np.int16), [], []
        for first in range(0, len(starts) - 1, 1024):
            own = starts[first : first + 1025]
            triangle, corner = np.divmod(basis.halves[tree.order[own[0] : own[-1]]], 3)
            strip = np.repeat(np.arange(len(own) - 1), np.diff(own))[:, None]
            pairs, place = np.unique(strip * count + triangle, return_inverse=True)
            firsts = pairs.searchsorted(np.arange(len(own)) * count)
            halves[own[0] : own[-1]] = 3 * (place.reshape(-1, 2) - firsts[strip]) + corner
            triangles.append((pairs % count).astype(np.int32))
            sizes.append(np.diff(firsts))
        triangle_starts = np.append(0, np.cumsum(np.concatenate(sizes)))
        functions = np.concatenate(triangles), halves, basis.lengths[tree.order]
        return cls(starts, tree.strip_leaf, tree.centres(), triangle_starts, *functions, basis.centroids, basis.spokes)


class Waves(NamedTuple):
    """The first half of the leaves' directions. At −k̂, θ̂ is the same and φ̂ changes sign."""

    turns: Array  # (3, K/2): k̂ / λ
    frames: Array  # (θ̂ or φ̂, 3, K/2)
    opposite: Indices
    series: tuple[tuple[Any, Any], ...]  # of cos πu and sin πu / u in u², highest first, as far as the precision goes

    @classmethod
    def of(cls, directions: Directions, k: float, real: np.dtype[Any]) -> "Waves":
        half, (radial, transverse) = len(directions) // 2, directions.frames()
        frames = np.ascontiguousarray(transverse[:half].transpose(1, 2, 0), real)
        turns = np.ascontiguousarray(radial[:half].T * (k / (2 * math.pi)), real)
        taylor = [real.type((-1) ** (n // 2) * math.pi**n / math.factorial(n)) for n in range(6 + 2 * real.itemsize)]
        series = tuple(zip(taylor[::2], taylor[1::2], strict=True))[::-1]
        return cls(turns, frames, directions.mirrors()[7, :half].copy(), series)


@compiled_with_reordering
def radiate(first: int, last: int, supports: Supports, waves: Waves, X: Array, F: Array) -> None:
    """F = the patterns of X, for the leaves that these strips make up."""
    vectors, half, frames, spokes = X.shape[1], len(waves.opposite), waves.frames, supports.spokes
    parts = np.empty((4, half), F.dtype)
    for strip in range(first, last):
        leaf, triangles = supports.strip_leaf[strip], _triangles(supports, strip)
        if strip == first or leaf != supports.strip_leaf[strip - 1]:
            F[leaf] = 0
        flux = np.zeros((3 * len(triangles), vectors), np.complex128)
        for m in range(supports.strip_starts[strip], supports.strip_starts[strip + 1]):
            for v in range(vectors):
                flux[supports.halves[m, 0], v] += X[m, v] * (supports.lengths[m] / 6)
                flux[supports.halves[m, 1], v] -= X[m, v] * (supports.lengths[m] / 6)
        dipoles = np.empty((6 * vectors, 3 * len(triangles)), F.dtype)
        for s, t in enumerate(triangles):
            for v in range(vectors):
                a, b, c = flux[3 * s, v], flux[3 * s + 1, v], flux[3 * s + 2, v]
                for x in range(3):
                    centre = a * spokes[t, 0, x] + b * spokes[t, 1, x] + c * spokes[t, 2, x]
                    for q in range(3):
                        dipole = (a + b + c) * (spokes[t, q, x] / 2) - centre
                        dipoles[6 * v + x, 3 * s + q], dipoles[6 * v + 3 + x, 3 * s + q] = dipole.real, dipole.imag
        sums = np.dot(dipoles, _phases(supports, waves, strip, triangles)).reshape(vectors, 2, 3, 2, half)

        for v in range(vectors):
            for e in range(2):
                for part in range(4):  # of the cosine sum and the sine sum, real and then imaginary
                    i, w = part // 2, part % 2
                    for j in range(half):
                        parts[part, j] = (
                            frames[e, 0, j] * sums[v, i, 0, w, j]
                            + frames[e, 1, j] * sums[v, i, 1, w, j]
                            + frames[e, 2, j] * sums[v, i, 2, w, j]
                        )
                for j in range(half):
                    F[leaf, v, e, 0, j] += parts[0, j] - parts[3, j]
                    F[leaf, v, e, 1, j] += parts[2, j] + parts[1, j]
                    F[leaf, v, e, 0, waves.opposite[j]] += (1 - 2 * e) * (parts[0, j] + parts[3, j])
                    F[leaf, v, e, 1, waves.opposite[j]] += (1 - 2 * e) * (parts[2, j] - parts[1, j])


@compiled_with_reordering
def receive(
    first: int, last: int, supports: Supports, waves: Waves, alpha: float, normals: Reals, G: Array, Y: Array
) -> None:
    """Y += ∫ f · (alpha E + (1 − alpha) n × ηH) on these strips, for the waves G that come into their leaves."""
    vectors, half, frames, spokes = Y.shape[1], len(waves.opposite), waves.frames, supports.spokes
    kinds = 1 if alpha == 1 else 2  # E, and ηH
    parts = np.empty((2, 2, 2, half), G.dtype)  # θ̂ or φ̂; real or imaginary; of the cosine or the sine
    amplitudes = np.empty((kinds, vectors, 2, 3, 2, half), G.dtype)
    for strip in range(first, last):
        leaf, triangles = supports.strip_leaf[strip], _triangles(supports, strip)
        for kind in range(kinds):
            for v in range(vectors):
                for e in range(2):
                    # k̂ × G has −Gφ along θ̂, and Gθ along φ̂.
                    source, sign, mirror = (1 - e, 2 * e - 1, -1) if kind else (e, 1, 1 - 2 * e)
                    for j in range(half):
                        a, b = sign * G[leaf, v, source, 0, j], sign * G[leaf, v, source, 1, j]
                        c = mirror * G[leaf, v, source, 0, waves.opposite[j]]
                        d = mirror * G[leaf, v, source, 1, waves.opposite[j]]
                        parts[e, 0, 0, j], parts[e, 0, 1, j] = a + c, b - d
                        parts[e, 1, 0, j], parts[e, 1, 1, j] = b + d, c - a
                for part in range(4):
                    i, w = part // 2, part % 2
                    for x in range(3):
                        for j in range(half):
                            amplitudes[kind, v, i, x, w, j] = (
                                frames[0, x, j] * parts[0, i, w, j] + frames[1, x, j] * parts[1, i, w, j]
                            )
        table = _phases(supports, waves, strip, triangles)
        fields = np.dot(table, amplitudes.reshape(-1, 2 * half).T).reshape(len(table), kinds, vectors, 2, 3)

        by_corner = np.zeros((3 * len(triangles), vectors), np.complex128)
        for s, t in enumerate(triangles):
            for v in range(vectors):
                for x in range(3):
                    outflow = total = 0j
                    for q in range(3):
                        node, y, z = 3 * s + q, (x + 1) % 3, (x + 2) % 3
                        field = alpha * complex(fields[node, 0, v, 0, x], fields[node, 0, v, 1, x])
                        if kinds == 2:
                            Hy = complex(fields[node, 1, v, 0, y], fields[node, 1, v, 1, y])
                            Hz = complex(fields[node, 1, v, 0, z], fields[node, 1, v, 1, z])
                            field += (1 - alpha) * (normals[t, y] * Hz - normals[t, z] * Hy)
                        outflow, total = outflow + field * (spokes[t, q, x] / 2), total + field
                    for corner in range(3):
                        by_corner[3 * s + corner, v] += outflow - total * spokes[t, corner, x]
        for m in range(supports.strip_starts[strip], supports.strip_starts[strip + 1]):
            for v in range(vectors):
                plus, minus = by_corner[supports.halves[m, 0], v], by_corner[supports.halves[m, 1], v]
                Y[m, v] += (plus - minus) * (supports.lengths[m] / 6)


@compiled_with_reordering
def _triangles(supports: Supports, strip: int) -> Indices:
    return supports.triangles[supports.triangle_starts[strip] : supports.triangle_starts[strip + 1]]


@compiled_with_reordering
def _phases(supports: Supports, waves: Waves, strip: int, triangles: Indices) -> Array:
    """For each node, cos k k̂·ρ and then sin k k̂·ρ."""
    half, turns, centres, leaf = len(waves.opposite), waves.turns, supports.centres, supports.strip_leaf[strip]
    table, ρ, series = np.empty((3 * len(triangles), 2, half), turns.dtype), np.empty(3, turns.dtype), waves.series
    for node in range(len(table)):
        t, q = triangles[node // 3], node % 3
        for axis in range(3):
            ρ[axis] = supports.centroids[t, axis] - centres[leaf, axis] + supports.spokes[t, q, axis] / 2
        x, y, z = ρ[0], ρ[1], ρ[2]
        for j in range(half):
            u = x * turns[0, j] + y * turns[1, j] + z * turns[2, j]
            u -= np.rint(u)
            cos, sin = series[0]
            for n in range(1, len(series)):
                cos, sin = cos * (u * u) + series[n][0], sin * (u * u) + series[n][1]
            sin *= u
            table[node, 0, j], table[node, 1, j] = cos * cos - sin * sin, (sin + sin) * cos
    return table.reshape(len(table), 2 * half)
