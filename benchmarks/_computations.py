"""Circuits of logical computations on surface codes, made by tqec and surface-sim."""

import itertools
import re

import numpy as np
import stim

NAME_HELP = "surgery-PATCHESxLAYERS-dD-pP or transversal-PATCHESxLAYERS-dD-pP, such as transversal-4x16-d5-p0.001"
_NAME = re.compile(r"(surgery|transversal)-(\d+)x(\d+)-d(\d+)-p([0-9.e-]+)")


def is_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def make(name: str) -> stim.Circuit:
    """The circuit of a name that `NAME_HELP` describes."""
    kind, patches, layers, distance, p = _NAME.fullmatch(name).groups()
    return {"surgery": surgery, "transversal": transversal}[kind](int(patches), int(layers), int(distance), float(p))


def four_times(name: str) -> tuple[str, str]:
    """The names with four times the patches, and with four times the layers."""
    kind, patches, layers, distance, p = _NAME.fullmatch(name).groups()
    sizes = (4 * int(patches), layers), (patches, 4 * int(layers))
    return tuple(f"{kind}-{wide}x{deep}-d{distance}-p{p}" for wide, deep in sizes)


def surgery(patches: int, layers: int, distance: int, p: float) -> stim.Circuit:
    """Patches on a diagonal, in the Z basis. In each layer, lattice surgery does a CNOT from each patch to the next."""
    import tqec
    from tqec.utils.position import Position3D

    graph = tqec.BlockGraph()

    def join(*places: tuple[int, int, int]) -> None:
        for one, other in itertools.pairwise(places):
            graph.add_pipe(Position3D(*one), Position3D(*other))

    times = range(2 * layers + 2)
    for i, time in itertools.product(range(patches), times):
        is_merging = time % 2 and time < times[-1] and i < patches - 1
        graph.add_cube(Position3D(i, i, time), "ZXX" if is_merging else "ZXZ")
    for i in range(patches):
        join(*((i, i, time) for time in times))
    for i, time in itertools.product(range(patches - 1), times[1:-1:2]):
        graph.add_cube(Position3D(i, i + 1, time), "ZXX")
        graph.add_cube(Position3D(i, i + 1, time + 1), "ZXZ")
        join((i, i, time), (i, i + 1, time), (i, i + 1, time + 1), (i + 1, i + 1, time + 1))
    noise = tqec.NoiseModel.uniform_depolarizing(p)
    return tqec.compile_block_graph(graph).generate_stim_circuit(distance // 2, noise)


def transversal(patches: int, layers: int, distance: int, p: float) -> stim.Circuit:
    """Random layers of CX, H and S on unrotated codes, with a round after each. The second half undoes the first."""
    from surface_sim import Detectors
    from surface_sim.circuit_blocks.unrot_surface_code_css import gate_to_iterator
    from surface_sim.experiments import experiment_from_circuit
    from surface_sim.layouts import unrot_surface_codes
    from surface_sim.models import CircuitNoiseModel

    rng, half = np.random.default_rng(0), []
    for layer in range(layers // 2):
        order = rng.permutation(patches)
        if layer % 2:
            half.append("\n".join(f"{rng.choice(['H', 'S'])} {patch}" for patch in order))
        else:
            half.append(f"CX {' '.join(map(str, order[: patches // 2 * 2]))}" + f"\nI {order[-1]}" * (patches % 2))
    everyone = " ".join(map(str, range(patches)))
    observables = [f"OBSERVABLE_INCLUDE({patch}) rec[{patch - patches}]" for patch in range(patches)]
    steps = [f"R {everyone}", *half, *half[::-1], "\n".join([f"M {everyone}", *observables])]  # S S is only a Pauli

    layouts = unrot_surface_codes(patches, distance=distance)
    noise, detectors = CircuitNoiseModel.from_layouts(*layouts), Detectors.from_layouts(*layouts, frame="pre-gate")
    noise.setup.set_var_param("prob", p)
    logical = stim.Circuit("\nTICK\n".join(steps))
    return experiment_from_circuit(logical, layouts, noise, detectors, gate_to_iterator, anc_reset=True)


def stabilizer_places(circuit: stim.Circuit) -> list[dict[str, list[tuple[float, ...]]]] | None:
    """Where each patch has its X and Z checks, which lomatching needs. None unless surface-sim laid them out."""
    from surface_sim.layouts import unrot_surface_codes

    places = {tuple(coordinates[:-1]) for coordinates in circuit.get_detector_coordinates().values()}
    for distance in range(2, 100):
        patches, left = divmod(circuit.num_qubits, (2 * distance - 1) ** 2)
        if patches and not left:
            found = [
                {basis: [tuple(at) for name, at in layout.anc_coords.items() if name[0] == basis] for basis in "XZ"}
                for layout in unrot_surface_codes(patches, distance=distance)
            ]
            if places == {at for patch in found for checks in patch.values() for at in checks}:
                return found
    return None
