import numpy as np
import pytest
import stim
from memories import SURFACE_Z, memory
from savings import SAVINGS, mutated

from bpdecode import files

MODEL = """\
error[a {tag](0.1) D0 L0 ^ D1  # a comment
repeat 3 {
    error(0.25) D1 D2
    shift_detectors(1) 1
}
detector(1, 2) D2
"""
CIRCUIT = """\
R 0 1
REPEAT 3 {
    X_ERROR[a {tag](0.1) 0 1  # a comment
    MPP Z0*Z1
    DETECTOR(1, 2) rec[-1]
}
M 0
OBSERVABLE_INCLUDE(0) rec[-1]
"""


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_reads_the_same(saving, tmp_path):
    (tmp_path / "model").write_bytes(SAVINGS[saving](MODEL))
    (tmp_path / "circuit").write_bytes(SAVINGS[saving](CIRCUIT))
    assert files.read_model(tmp_path / "model") == stim.DetectorErrorModel(MODEL)
    assert files.read_circuit(tmp_path / "circuit") == stim.Circuit(CIRCUIT)


def test_a_comment_may_be_in_any_code_page(tmp_path):
    (tmp_path / "model").write_bytes(("# caf\u00e9\n" + MODEL).encode("cp1252"))
    assert files.read_model(tmp_path / "model") == stim.DetectorErrorModel(MODEL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CIRCUIT, r"line 1, 'R 0 1': this is a circuit.*stim analyze_errors"),
        (MODEL.replace("0.25", "1.25"), r"line 3, 'error\(1.25\) D1 D2': .*probability"),
        (MODEL * 200 + "eror(0.1) D0", r"line 1201, 'eror\(0.1\) D0': Unrecognized"),
        ("error(0.1) D0\nerror(0.1)\u00a0D1", r"line 2, .*not ASCII"),
        ("error[unclosed", r"line 1, .*tag"),
        ("repeat 2 {\nerror(0.1) D0", r"Unterminated block"),
        ("repeat 1 {\n" * 100_000 + "}\n" * 100_000, r"nested deeper than the limit of 100"),
        ("}\n" * 100_000 + "repeat 1 {" * 100_000, r"nested deeper than the limit of 100"),
    ],
    ids=["circuit", "probability", "late", "no-break-space", "tag", "block", "nesting", "nesting-after-closing"],
)
def test_a_bad_model_is_explained(text, message):
    with pytest.raises(ValueError, match=rf"^m\.dem[,:] .*{message}"):
        files.parse_model(text, "m.dem")


def test_a_model_in_place_of_a_circuit_is_named():
    with pytest.raises(ValueError, match="this is a detector error model"):
        files.parse_circuit(MODEL, "c.stim")


@pytest.mark.parametrize(
    ("parse", "text", "what"),
    [
        (files.parse_model, "repeat 1000000000 {\nerror(0.1) D0\n}", "1,000,000,000 error mechanisms"),
        (files.parse_model, "error(0.1) D1000000000000", "1,000,000,000,001 detectors"),
        (files.parse_model, "error(0.1) L4000000000", "4,000,000,001 observables"),
        (files.parse_model, "repeat 1000000000 {\n}", "once unrolled"),
        (files.parse_model, "repeat 1000000 {\nerror(0.1)" + " D0" * 1000 + "\n}", "once unrolled"),
        (files.parse_model, "repeat 4294967296 {\n" * 2 + "error(0.1) D0\n}\n}", "once unrolled"),  # 2^64 wraps to 0
        (files.parse_circuit, "REPEAT 1000000000 {\nM 0\nDETECTOR rec[-1]\n}", "1,000,000,000 detectors"),
        (files.parse_circuit, "REPEAT 1000000000 {\nTICK\n}", "once unrolled"),
        (files.parse_circuit, "H 16000000", "16,000,001 qubits"),
    ],
    ids=range(9),
)
def test_oversized_input_is_refused_with_its_limit(parse, text, what):
    with pytest.raises(ValueError, match=rf"^big: .*{what}; the limit is \d"):
        parse(text, "big")


def test_the_limits_admit_a_large_real_experiment():
    circuit = memory(SURFACE_Z, 25, 1000, 0.001, "gate")
    model = files.parse_circuit(str(circuit), "large").detector_error_model()
    files.check_model_size(model)
    assert model.num_errors > 10_000_000


@pytest.mark.parametrize(("parse", "text"), [(files.parse_model, MODEL), (files.parse_circuit, CIRCUIT)], ids=range(2))
def test_fuzzed_text_is_read_or_refused_by_name(parse, text):
    rng = np.random.default_rng(1)
    refused = 0
    for _ in range(1500):
        data = mutated(text.encode(), rng, b"0199{}[]()#^*\n\r \\DL-e.")
        try:
            program = parse(files.decode_text(data, "fuzz", strict=False), "fuzz")
        except ValueError as error:
            assert str(error).startswith("fuzz") and "\n" not in str(error), data
            refused += 1
        else:
            assert program.num_detectors <= 10**7
    assert 100 < refused < 1400
