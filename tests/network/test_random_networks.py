"""Odd networks of every kind against exact contraction. With `NUMBA_BOUNDSCHECK=1` this checks each kernel's buffers.

`BPDECODE_RANDOM_NETWORKS` sets how many are tried.
"""

import os

import networkx as nx
import numpy as np
import pytest
from small_networks import (
    KINDS,
    distance,
    entries,
    exact,
    labels_of,
    random_graph,
    spin_arrays,
    with_numbers,
    written_out,
)

from bpdecode import (
    CopyTensor,
    DegenerateVacuumError,
    ParityTensor,
    TensorNetwork,
    contract,
    correlation,
    expectation,
    gradient,
)

EXPANSIONS = ("cluster", "loop", "cumulant")
TRIALS = int(os.environ.get("BPDECODE_RANDOM_NETWORKS", "40"))


def odd_graph(rng):
    nodes = int(rng.integers(2, 8))
    makers = [
        lambda: random_graph(rng, nodes, int(rng.integers(5))),
        lambda: nx.MultiGraph([(0, 1)] * int(rng.integers(2, 11))),
        lambda: nx.complete_bipartite_graph(2, nodes - 1),
        lambda: nx.windmill_graph(int(rng.integers(2, 5)), 3),
        lambda: nx.cycle_graph(nodes + 1),
        lambda: nx.circular_ladder_graph(int(rng.integers(3, 5))),
        lambda: nx.disjoint_union(random_graph(rng, nodes, 2), nx.MultiGraph(nx.star_graph(10))),
    ]
    return makers[rng.integers(len(makers))]()


def odd_arrays(rng):
    kind = KINDS[rng.integers(3)]
    if rng.random() < 0.2:
        return spin_arrays(rng, int(rng.integers(3, 6)), int(rng.integers(1, 6)), kind)
    graph = odd_graph(rng)
    indices, tensors = [tuple(rng.permutation(row).tolist()) for row in labels_of(graph)], []
    sizes = rng.choice([[2], [1, 2, 2, 3], [1, 2], [3]][rng.integers(4)], graph.number_of_edges())
    for row in indices:
        shape, choice, states = sizes[list(row)], rng.integers(3), 1 << rng.integers(4)
        if choice == 0 and len(set(shape)) == 1:
            tensors.append(CopyTensor(entries(rng, shape[0], kind)))
        elif choice == 1 and (shape == 2).all():
            tensors.append(ParityTensor(entries(rng, states, kind), masks=rng.integers(0, states, len(row))))
        else:
            tensors.append(entries(rng, shape, kind) * (rng.random(shape) > rng.choice([0, 0, 0.2])))
    return tensors, indices


def check_observables(rng, arrays, network, vacuum, z):
    (tensors, indices), numbers = arrays, rng.permutation(network.num_tensors).tolist()
    first, second = (
        {n: rng.normal(size=written_out(tensors[n], len(indices[n])).shape) for n in chosen}
        for chosen in (numbers[:1], numbers[1 : rng.integers(2, 4)])
    )
    options = {"order": int(rng.integers(6)), "expansion": EXPANSIONS[rng.integers(3)], "start": vacuum}
    assert np.isfinite(expectation(network, second, **options).value)
    assert np.isfinite(correlation(network, first, second, **options).value)
    # Each term is homogeneous in each tensor, so that scaling one scales Z alike at any order.
    for tensor, derivative in zip(tensors, gradient(network, **options), strict=True):
        assert np.sum(getattr(tensor, "weights", tensor) * derivative) == pytest.approx(1, abs=1e-5)
    options |= {"order": network.num_bonds, "expansion": EXPANSIONS[rng.integers(1, 3)]}
    replaced = exact([second.get(number, tensor) for number, tensor in enumerate(tensors)], indices)
    assert expectation(network, second, **options).value == pytest.approx(replaced / z, rel=1e-6, abs=1e-8)
    own = numbers[0]
    change = rng.normal(size=np.shape(getattr(tensors[own], "weights", tensors[own])))
    changed = exact([*tensors[:own], with_numbers(tensors[own], change), *tensors[own + 1 :]], indices)
    assert np.sum(gradient(network, **options)[own] * change) == pytest.approx(changed / z, rel=1e-6, abs=1e-8)


@pytest.mark.filterwarnings("ignore::bpdecode.ConvergenceWarning")
def test_random_networks():
    answered = 0
    for seed in range(TRIALS):
        rng = np.random.default_rng(seed)
        arrays = odd_arrays(rng)
        network, z = TensorNetwork.from_arrays(*arrays), exact(*arrays)
        try:
            for expansion in EXPANSIONS:
                result = contract(network, order=int(rng.integers(7)), expansion=expansion, max_iterations=300)
                assert not np.isnan(result.log_z), seed
            for expansion in ("loop", "cumulant"):
                result = contract(network, order=network.num_bonds, expansion=expansion, start=result.vacuum)
                if result.vacuum.converged:
                    assert distance(result.log_z, z) < 1e-6 if z else result.log_z.real < -25, seed
            if result.vacuum.converged and z and seed % 3 == 0:  # the observables are the slow part
                check_observables(rng, arrays, network, result.vacuum, z)
            answered += 1
        except DegenerateVacuumError:
            continue
    assert answered > 0.8 * TRIALS
