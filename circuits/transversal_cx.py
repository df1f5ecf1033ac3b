"""Prints a small computation: two rotated surface codes in |0>, a transversal CX, and a readout in the Z basis."""

import itertools

import stim

from bpdecode import noise

D, ROUNDS, P = 3, 2, 0.001  # the rounds come before the gate, and again after it
CONTROL, TARGET = PATCHES = 0, 1
# A fault half way through a check spreads across the logical operator of its kind, and not along it.
CORNERS = {"X": [(0, 0), (0, 1), (1, 0), (1, 1)], "Z": [(0, 0), (1, 0), (0, 1), (1, 1)]}

DATA = list(itertools.product(PATCHES, range(D), range(D)))
CHECKS = [
    (patch, row, column, basis)
    for patch, row, column in itertools.product(PATCHES, range(-1, D), range(-1, D))
    for basis in "XZ"[1 - (row + column) % 2]
    if 0 <= (column if basis == "X" else row) < D - 1
]
QUBITS = {site: index for index, site in enumerate(DATA + CHECKS)}
circuit, results = stim.Circuit(), {}  # the place of each result in the record, by its site and its round


def layer(gate, sites):
    circuit.append(gate, [QUBITS[site] for site in sites])


def measure(gate, sites, time):
    results.update({(site, time): circuit.num_measurements + place for place, site in enumerate(sites)})
    layer(gate, sites)


def compare(gate, keys, arguments):
    circuit.append(gate, [stim.target_rec(results[key] - circuit.num_measurements) for key in keys], arguments)


def detector(check, time, keys):
    patch, row, column, _ = check
    compare("DETECTOR", keys, [column + 1 + patch * (D + 2), row + 1, time])


def corners(check):
    patch, row, column, basis = check
    return [(patch, row + down, column + right) for down, right in CORNERS[basis]]


def measure_checks(time):
    for step in range(4):
        pairs = [(check, corners(check)[step]) for check in CHECKS if corners(check)[step] in QUBITS]
        circuit.append("TICK")
        layer("CX", [site for pair in pairs for site in (pair if pair[0][3] == "X" else pair[::-1])])
    circuit.append("TICK")
    for basis in "XZ":
        measure(f"MR{basis}", [check for check in CHECKS if check[3] == basis], time)
    for check in CHECKS:
        patch, *place, basis = check
        earlier = [check] if time else []
        if time == ROUNDS and patch == (CONTROL if basis == "X" else TARGET):  # the gate has joined these checks
            earlier.append((1 - patch, *place, basis))
        if time or basis == "Z":
            detector(check, time, [(check, time), *((site, time - 1) for site in earlier)])


layer("R", DATA + [check for check in CHECKS if check[3] == "Z"])
layer("RX", [check for check in CHECKS if check[3] == "X"])
for time in range(2 * ROUNDS):
    if time == ROUNDS:
        circuit.append("TICK")
        layer("CX", [(patch, row, column) for _, row, column in DATA[: D * D] for patch in PATCHES])
    measure_checks(time)
measure("M", DATA, end := 2 * ROUNDS)
for check in CHECKS:
    if check[3] == "Z":
        detector(check, end, [(check, end - 1), *((site, end) for site in corners(check) if site in QUBITS)])
for patch in PATCHES:
    compare("OBSERVABLE_INCLUDE", [((patch, 0, column), end) for column in range(D)], [patch])
print(noise.uniform(P).apply(circuit))
