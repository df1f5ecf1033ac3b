"""A circuit that is over the size limits is taken exactly where stim keeps its loops as loops."""

import pytest
import stim

from bpdecode import files

ROUND = "X_ERROR(0.01) 200\nMR 200\nDETECTOR rec[-1]\n"
PILING = "X_ERROR(0.01) 0\nM 0\nDETECTOR rec[-1]\n"  # an error flips every later detector


def loop(passes, body):
    return f"REPEAT {passes} {{\n{body}}}\n"


def ring(size):
    return "SWAP " + " ".join(f"{qubit} {qubit + 1}" for qubit in range(size - 1)) + "\nX_ERROR(0.01) 0\n"


def turning(size, basis, turns=10**8, more=0):
    """A marked qubit goes round a ring. In the X basis, the observable is random unless it ends where it began."""
    return f"R{basis} 0\n{loop(size * turns + more, ring(size) + ROUND)}M{basis} 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n"


@pytest.mark.parametrize(
    "text",
    [
        turning(24, "Z", more=4),
        turning(150, "Z"),
        turning(7, "X"),
        turning(23, "X"),
        turning(11, "X") + turning(3, "X"),
        loop(10**8, loop(100, PILING) + "R 0\n"),
        loop(10**8, loop(10**4, ROUND) + "H 1\n"),
        loop(50, loop(50, loop(50, loop(50, loop(50, ROUND))))),
        loop(10**9, ROUND) + "DETECTOR rec[-300]\n",
        loop(10**9, "X_ERROR(0.1) 1\n") + loop(10**9, ROUND).replace("REPEAT", "REPEAT[pass 0]"),
    ],
    ids=range(10),
)
def test_loops_that_stim_folds_are_taken(text):
    circuit = stim.Circuit(text)
    model = files.folded_model(circuit)
    assert model.num_detectors == circuit.num_detectors > 10**7 and len(str(model)) < 10**6


@pytest.mark.parametrize(
    "text",
    [
        loop(10**8, PILING),
        loop(10**8, loop(10, "DEPOLARIZE1(0.001) 0\nTICK\n") + PILING),
        loop(10**8, PILING) + loop(30, ROUND),
        loop(10**8, loop(10**8, PILING) + "R 0\n"),
        loop(10**9, "CX 0 3\n" + ring(20)) + "M 0\nDETECTOR rec[-1]",  # its period is over a million passes
    ],
    ids=range(5),
)
def test_a_loop_that_stim_would_unroll_is_refused(text, monkeypatch):
    monkeypatch.setattr("bpdecode.files._folding._MOST_WORK", 10**7)
    with pytest.raises(files.TooLargeError, match="no period"):
        files.folded_model(stim.Circuit(text))


def test_a_long_circuit_with_a_random_observable_is_told_so():
    with pytest.raises(ValueError, match="non-deterministic"):
        files.folded_model(stim.Circuit(turning(5, "X", more=1)))
