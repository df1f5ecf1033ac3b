"""Loops and clusters against brute force, and tables on disk."""

import collections
import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from small_networks import dense_arrays, labels_of, random_graph

from bpdecode import CopyTensor, LoopTable, TensorNetwork, contract, ising
from bpdecode.network._loops._symmetry import find_translations, tensor_translations, translations_of

GRAPHS = {
    "complete": nx.complete_graph(5),
    "ring": nx.cycle_graph(4),
    "prism": nx.cartesian_product(nx.cycle_graph(4), nx.path_graph(2)),
    "circulant": nx.circulant_graph(7, [1, 2]),
    "open grid": nx.grid_2d_graph(3, 3),
    "dumbbell": nx.barbell_graph(3, 1),
    "two parts": nx.disjoint_union(nx.cycle_graph(3), nx.complete_graph(4)),
    "doubled ring": nx.MultiGraph([*nx.cycle_graph(4).edges] * 2),
    **{f"random {seed}": random_graph(np.random.default_rng(seed), 7, 5) for seed in range(4)},
}


def network_on(graph):
    return TensorNetwork.from_arrays([CopyTensor()] * len(graph), labels_of(graph))


def all_loops(graph, order):
    edges = [edge[:2] for edge in graph.edges]
    for weight in range(2, order + 1):
        for bonds in itertools.combinations(range(len(edges)), weight):
            chosen = [edges[bond] for bond in bonds]
            if min(collections.Counter(itertools.chain(*chosen)).values()) > 1 and nx.is_connected(nx.Graph(chosen)):
                yield bonds


def ursell(members, supports):
    """The definition: a sum over the connected spanning subgraphs of the interaction graph."""
    places = range(len(members))
    clashes = [(i, j) for i, j in itertools.combinations(places, 2) if supports[members[i]] & supports[members[j]]]
    total = 0
    for size in range(len(members) - 1, len(clashes) + 1):
        for chosen in itertools.combinations(clashes, size):
            reached = {0}
            for _ in places:
                reached.update(*(pair for pair in chosen if reached.intersection(pair)))
            total += (-1) ** size * (len(reached) == len(members))
    return Fraction(total, math.prod(map(math.factorial, collections.Counter(members).values())))


def multisets(weights, budget, first=0):
    for loop in range(first, len(weights)):
        if weights[loop] <= budget:
            yield (loop,)
            yield from ((loop, *rest) for rest in multisets(weights, budget - weights[loop], loop))


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("order", [5, 14])
def test_each_connected_loop_is_listed_once(name, order):
    network = network_on(GRAPHS[name])
    listed = [tuple(sorted(loop)) for loop in LoopTable.build(network, order=order, expansion="none").loops(network)]
    assert sorted(listed) == sorted(all_loops(GRAPHS[name], order))


@pytest.mark.parametrize(("name", "order"), [("complete", 9), ("prism", 12), ("dumbbell", 14), ("doubled ring", 8)])
def test_each_connected_cluster_is_listed_once_with_its_ursell_coefficient(name, order):
    network, edges = network_on(GRAPHS[name]), list(GRAPHS[name].edges)
    table = LoopTable.build(network, order=order)
    loops = list(table.loops(network))
    supports = [{node for bond in loop for node in edges[bond][:2]} for loop in loops]
    expected = [(members, ursell(members, supports)) for members in multisets(list(map(len, loops)), order)]
    assert sorted(table.clusters()) == sorted(cluster for cluster in expected if cluster[1])
    assert sum(table.cluster_counts.values()) == len(list(table.clusters()))


def test_loops_per_site_of_the_square_lattice():
    counts = LoopTable.build(ising.square_lattice(12, 0.3), order=11).loop_counts
    assert counts == {weight: 144 * count for weight, count in {4: 1, 6: 2, 7: 2, 8: 9, 9: 20, 10: 68, 11: 174}.items()}


def test_the_translations_of_lattices_are_found():
    for network in (ising.square_lattice(6, 0.3), network_on(nx.grid_2d_graph(4, 9, periodic=True))):
        assert len(find_translations(network._graph).cells) == 36


def test_symmetry_changes_no_count():
    torus = nx.grid_2d_graph(5, 4, periodic=True)
    shuffled = nx.Graph()
    shuffled.add_nodes_from(list(torus)[node] for node in np.random.default_rng(0).permutation(20))
    shuffled.add_edges_from(torus.edges)
    regular, irregular = (LoopTable.build(network_on(graph), order=10) for graph in (torus, shuffled))
    assert (regular.loop_counts, regular.cluster_counts) == (irregular.loop_counts, irregular.cluster_counts)


@pytest.mark.parametrize(
    "network",
    [
        ising.square_lattice(5, 0.3),
        network_on(nx.grid_2d_graph(4, 6, periodic=True)),
        network_on(nx.cartesian_product(nx.cycle_graph(12), nx.complete_graph(3))),
        network_on(nx.cartesian_product(nx.cycle_graph(14), nx.path_graph(3))),
    ],
    ids=["spins", "torus", "tube", "three sites a cell"],
)
def test_symmetry_changes_no_region(network, monkeypatch):
    def regions():
        (start, tensors), weights, counts = LoopTable.build(network, order=8, expansion="cumulant")._regions
        return weights.tolist(), sorted(zip(map(tuple, np.split(tensors, start[1:-1])), counts.T.tolist(), strict=True))

    assert len(tensor_translations(network._graph).cells) >= 14
    by_symmetry, alone = regions(), translations_of(np.arange(network.num_tensors)[:, None], [], network.num_tensors)
    monkeypatch.setattr("bpdecode.network._loops._counting.tensor_translations", lambda _: alone)
    assert by_symmetry == regions()


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (nx.complete_graph(40), {"order": 10**12}, r"loops pass the table's limit of 2 GB.*Try order \d"),
        (nx.complete_graph(4), {"order": 200, "memory_limit": 1e6}, "clusters pass the table's limit of 0.001 GB"),
    ],
)
def test_an_order_that_is_too_high_is_refused(graph, options, message):
    with pytest.raises(ValueError, match=message):
        LoopTable.build(network_on(graph), **options)


@pytest.mark.parametrize("expansion", ["cluster", "loop", "cumulant"])
def test_a_saved_table_serves_every_network_on_its_graph(expansion, tmp_path):
    graph = nx.petersen_graph()
    LoopTable.build(network_on(graph), order=10, expansion=expansion).save(tmp_path / "table.npz")
    table = LoopTable.load(tmp_path / "table.npz")
    network = TensorNetwork.from_arrays(*dense_arrays(np.random.default_rng(0), graph, "positive", [2, 3]))
    for order in (10, 6):
        loaded = contract(network, order=order, expansion=expansion, table=table)
        assert loaded.terms == contract(network, order=order, expansion=expansion).terms
    with pytest.raises(ValueError, match="only reaches order 10"):
        contract(network, order=11, table=table)
    with pytest.raises(ValueError, match="another graph"):
        contract(network_on(nx.cycle_graph(10)), table=table)


@pytest.mark.parametrize("expansion", ["cluster", "cumulant"])
def test_a_table_that_the_first_release_wrote_opens_whole(project, expansion, monkeypatch):
    network = ising.square_lattice(3, 0.3, field=0.2)
    fresh = LoopTable.build(network, order=6)
    loops, clusters = sorted(fresh.loops(network)), sorted(value for _, value in fresh.clusters())
    terms = contract(network, table=fresh, expansion=expansion).terms
    for search in ("LoopSearch", "connected_clusters", "count_regions"):
        monkeypatch.setattr(
            f"bpdecode.network._loops._table.{search}", None
        )  # so that every part must come from the file
    table = LoopTable.load(project / "tests/network/loop_table_v1.npz")
    assert (table.order, sorted(table.loops(network))) == (6, loops)
    assert sorted(value for _, value in table.clusters()) == clusters
    assert contract(network, table=table, expansion=expansion).terms == pytest.approx(terms, abs=1e-12)


@pytest.fixture
def saved(tmp_path):
    LoopTable.build(network_on(nx.complete_graph(4)), order=6).save(tmp_path / "table.npz")
    return tmp_path / "table.npz"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bpdecode_loop_table": np.int64(2)}, "version 2"),
        ({"loop_items": np.array([object()])}, "damaged"),
        ({"ends": np.full((6, 2), 99)}, "a bond has no tensor"),
        ({"order": np.int64(3)}, "wrong weights"),
    ],
)
def test_a_file_that_is_not_ours_is_refused(saved, change, message):
    with np.load(saved) as archive:
        arrays = dict(archive) | change
    np.savez(saved, **arrays)
    with pytest.raises(ValueError, match=message):
        LoopTable.load(saved)


def test_a_damaged_file_is_refused_or_reads_the_same(saved):
    rng, content, clusters = np.random.default_rng(0), saved.read_bytes(), list(LoopTable.load(saved).clusters())
    for trial in range(300):
        damaged, place = bytearray(content), rng.integers(len(content))
        damaged[place] ^= 1 << rng.integers(8)
        saved.write_bytes(damaged if trial % 4 else damaged[:place])
        try:
            assert list(LoopTable.load(saved).clusters()) == clusters
        except ValueError as error:
            assert "table.npz" in str(error)


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise KeyboardInterrupt

    content = saved.read_bytes()
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(KeyboardInterrupt):
        LoopTable.load(saved).save(saved)
    assert saved.read_bytes() == content
