import sys

import pytest
import stim

from bpdecode import files

LEAKY = "R 0 1\nLEAKAGE(0.01) 0\nCX 0 1\nHERALD_LEAKAGE_EVENT 0\nM 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]"


def test_a_circuits_text_keeps_every_digit():
    body = stim.Circuit("M 0\nDETECTOR(0.123456789, 2) rec[-1]")
    body.append("PAULI_CHANNEL_1", [0, 1], [1 / 6, 1 / 6, 2 / 3], tag="odd (tag]")
    circuit = stim.Circuit("H[a(b)] 0")
    circuit.append(stim.CircuitRepeatBlock(5, body, tag="loop]"))
    circuit.append("E", [stim.target_x(0), stim.target_z(1)], 1 / 3)
    assert files.parse_circuit(files.circuit_text(circuit), "text") == circuit


def test_gauge_detectors_are_refused_by_name_or_allowed():
    circuit = stim.Circuit("RX 0\nM 0 0\nDETECTOR rec[-1]\nDETECTOR rec[-2]")
    for model_of in (files.circuit_model, files.folded_model):
        with pytest.raises(ValueError, match="set allow_gauge_detectors"):
            model_of(circuit)
        assert model_of(circuit, allow_gauge_detectors=True) == stim.DetectorErrorModel("error(0.5) D0 D1")


def test_leakage_is_read_by_deltakit_stim():
    deltakit_stim = pytest.importorskip("deltakit_stim")
    circuit = files.parse_circuit(LEAKY, "text")
    assert circuit == deltakit_stim.Circuit(LEAKY)
    assert files.circuit_model(circuit) == stim.DetectorErrorModel("error(0.5) D0 D1")
    with pytest.raises(ValueError, match="text, line 8, 'NOPE 1'"):
        files.parse_circuit(f"{LEAKY}\nNOPE 1", "text")


def test_leakage_without_the_extra_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "deltakit_stim", None)
    with pytest.raises(ValueError, match=r"text, line 2: .*bpdecode\[leakage\]"):
        files.parse_circuit(LEAKY, "text")
