"""What antennas and spheres are judged by: NEC-2, the textbook's microstrip, and the series of a sphere's field."""

import re
import subprocess

import numpy as np
from scipy.special import jv, spherical_jn, spherical_yn


def nec(folder, wires, megahertz, driven=1, cards=""):
    """Upright wires (x, length, radius): their middles' currents for a volt at one, and the gain along x and y."""
    deck = "CE\n" + "".join(f"GW {i} 41 {x} 0 {-l / 2} {x} 0 {l / 2} {r}\n" for i, (x, l, r) in enumerate(wires, 1))
    deck += f"GE 0\nEK\n{cards}FR 0 1 0 0 {megahertz} 0\nEX 0 {driven} 21 0 1 0\nRP 0 1 2 1000 90 0 0 90\nEN\n"
    (folder / "in.nec").write_text(deck)
    subprocess.run(["nec2c", "-i", "in.nec", "-o", "out.txt"], cwd=folder, check=True)
    currents, patterns = (folder / "out.txt").read_text().split("CURRENTS AND LOCATION")[1].split("RADIATION PATTERNS")
    rows = [line.split() for line in currents.splitlines() if re.match(r"\s*\d+\s+\d+\s", line)]
    gains = [float(line.split()[4]) for line in patterns.splitlines() if line.strip().startswith("90.00")]
    return np.array([complex(float(row[6]), float(row[7])) for row in rows[20::41]]), np.array(gains)


def effective_permittivity(ε, width, height, frequency):
    """Of a microstrip line, by Hammerstad and Jensen, with Getsinger's dispersion for 50 Ω."""
    u = width / height
    a = 1 + np.log((u**4 + (u / 52) ** 2) / (u**4 + 0.432)) / 49 + np.log(1 + (u / 18.1) ** 3) / 18.7
    static = (ε + 1) / 2 + (ε - 1) / 2 * (1 + 10 / u) ** (-a * 0.564 * ((ε - 0.9) / (ε + 3)) ** 0.053)
    return ε - (ε - static) / (1 + (0.6 + 0.009 * 50) * (frequency * 8e-7 * np.pi * height / 50) ** 2)


def line_impedance(ε, width, height):
    """Of a microstrip line at low frequency, by Hammerstad and Jensen."""
    u = width / height
    f = 6 + (2 * np.pi - 6) * np.exp(-((30.666 / u) ** 0.7528))
    return 59.958 * np.log(f / u + np.sqrt(1 + 4 / u**2)) / np.sqrt(effective_permittivity(ε, width, height, 0))


def mode_impedance(ε, width, gap, height, parity):
    """Of two coupled lines at low frequency, by Galerkin's method on the transform of Chebyshev's singular charges."""
    step = 0.02
    α = np.arange(step / 2, 3000, step) / (width / 2)
    orders = np.arange(8)[:, None]
    wave = {"even": np.cos, "odd": np.sin}[parity]
    charges = jv(orders, α * width / 2) * wave(α * (width + gap) / 2 + orders * np.pi / 2)

    def capacitance(permittivity):
        green = 1 / (α * (1 + permittivity / np.tanh(α * height)))
        return np.linalg.inv(2 / np.pi * (charges * green) @ charges.T * (α[1] - α[0]))[0, 0]

    return 376.73 / np.sqrt(capacitance(ε) * capacitance(1))


def scattered_by_sphere(radius, k, points):
    """E, for a wave from +z along x, by Bohren and Huffman's series. Theirs goes along +z as exp(−iωt)."""
    turn = np.array([1, -1, -1])
    x, y, z = (points * turn).T
    r, φ, E = np.linalg.norm(points, axis=1), np.arctan2(y, x), 0
    cos, sin = z / r, np.hypot(x, y) / r

    def hankel(n, ρ):
        h = spherical_jn(n, ρ) + 1j * spherical_yn(n, ρ)
        return h, h + ρ * (spherical_jn(n, ρ, True) + 1j * spherical_yn(n, ρ, True))

    before, π = 0, np.ones_like(r)
    for n in range(1, int(k * radius) + 15):
        τ, (h0, dh0), (h, dh) = n * cos * π - (n + 1) * before, hankel(n, k * radius), hankel(n, k * r)
        M = np.array([0 * h, np.cos(φ) * π * h, -np.sin(φ) * τ * h])
        N = np.array([np.cos(φ) * n * (n + 1) * sin * π * h, np.cos(φ) * τ * dh, -np.sin(φ) * π * dh]) / (k * r)
        E = E + 1j**n * (2 * n + 1) / (n * (n + 1)) * (1j * dh0.real / dh0 * N - h0.real / h0 * M)
        before, π = π, ((2 * n + 1) * cos * π - (n + 1) * before) / n
    outwards = E[0] * sin + E[1] * cos
    cartesian = [
        outwards * np.cos(φ) - E[2] * np.sin(φ),
        outwards * np.sin(φ) + E[2] * np.cos(φ),
        E[0] * cos - E[1] * sin,
    ]
    return np.conj(cartesian).T * turn
