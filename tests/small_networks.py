"""Small random networks, and their contraction by NumPy alone."""

import cmath
import functools
import itertools
import operator

import networkx as nx
import numpy as np

from bpdecode import CopyTensor, ParityTensor

KINDS = ("positive", "signed", "complex")


def entries(rng, shape, kind):
    if kind == "positive":
        return rng.uniform(0.05, 1, shape)
    return 0.5 + 0.5 * (rng.normal(size=shape) + (1j * rng.normal(size=shape) if kind == "complex" else 0))


def random_graph(rng, nodes, cycles):
    """A tree with further edges, which may run in parallel."""
    graph = nx.MultiGraph((node, int(rng.integers(node))) for node in range(1, nodes))
    graph.add_edges_from(rng.choice(nodes, 2, replace=False).tolist() for _ in range(cycles))
    return graph


def labels_of(graph):
    """Each node's edges, by their place in `graph.edges`."""
    return [tuple(bond for bond, edge in enumerate(graph.edges) if node in edge[:2]) for node in graph]


def dense_arrays(rng, graph, kind, dimensions=(1, 2, 2, 3)):
    sizes, indices = rng.choice(dimensions, graph.number_of_edges()), labels_of(graph)
    indices = [tuple(rng.permutation(row).tolist()) for row in indices]
    return [entries(rng, sizes[list(row)], kind) for row in indices], indices


def structured_arrays(rng, graph, kind):
    """Copy, parity and dense tensors, mixed at random on binary bonds."""
    makers = [
        lambda degree: CopyTensor(entries(rng, 2, kind)),
        lambda degree: ParityTensor(entries(rng, 2, kind)),
        lambda degree: ParityTensor(entries(rng, 4, kind), masks=rng.integers(1, 4, degree)),
        lambda degree: entries(rng, (2,) * degree, kind),
    ]
    indices = labels_of(graph)
    return [makers[rng.integers(4)](len(row)) for row in indices], indices


def spin_arrays(rng, spins, factors, kind):
    """Copy tensors that meet only through parity factors."""
    touched = [rng.choice(spins, rng.integers(1, 4), replace=False).tolist() for _ in range(factors)]
    tensors = [CopyTensor(entries(rng, 2, kind)) for _ in range(spins)]
    for row in touched:
        states = int(rng.choice([2, 4]))
        tensors.append(ParityTensor(entries(rng, states, kind), masks=rng.integers(1, states, len(row))))
    indices = [[(spin, factor) for factor, row in enumerate(touched) if spin in row] for spin in range(spins)]
    return tensors, indices + [[(spin, factor) for spin in row] for factor, row in enumerate(touched)]


FAMILIES = {
    "dense": lambda rng, kind: dense_arrays(rng, random_graph(rng, 6, 4), kind),
    "structured": lambda rng, kind: structured_arrays(rng, random_graph(rng, 7, 4), kind),
    "spins": lambda rng, kind: spin_arrays(rng, 4, 6, kind),
}


def with_numbers(tensor, numbers):
    if isinstance(tensor, ParityTensor):
        return ParityTensor(numbers, masks=tensor.masks)
    return CopyTensor(numbers) if isinstance(tensor, CopyTensor) else numbers


def written_out(tensor, degree):
    if isinstance(tensor, CopyTensor):
        dense = np.zeros((len(tensor.weights),) * degree, tensor.weights.dtype)
        for value, weight in enumerate(tensor.weights):
            dense[(value,) * degree] += weight
        return dense
    if isinstance(tensor, ParityTensor):
        masks = tensor.masks or (1,) * degree
        states = [
            functools.reduce(operator.xor, itertools.compress(masks, bits), 0) for bits in np.ndindex((2,) * degree)
        ]
        return tensor.weights[states].reshape((2,) * degree)
    return np.asarray(tensor)


def exact(tensors, indices, keep=()):
    """Z or, with labels to keep, its part for each of their values."""
    numbers = {label: number for number, label in enumerate(dict.fromkeys(itertools.chain(*indices)))}
    operands = []
    for tensor, row in zip(tensors, indices, strict=True):
        operands += [written_out(tensor, len(row)), [numbers[label] for label in row]]
    return np.einsum(*operands, [numbers[label] for label in keep], optimize=("greedy", 1 << 22))


def distance(log_z, z):
    """The relative error of exp(log_z), which is blind to multiples of 2 pi i."""
    return abs(cmath.exp(log_z - cmath.log(z)) - 1)


def ring(matrix, length):
    return [matrix] * length, [(bond, (bond + 1) % length) for bond in range(length)]
