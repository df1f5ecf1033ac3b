"""Code families and constructions, against brute force and the published parameters."""

import itertools

import ldpc.mod2
import numpy as np
import pytest
import scipy.sparse as sp
import stim

from bpdecode import codes

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
FIVE_QUBITS = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]


def paulis(rows):
    bits = rows.toarray().astype(bool)
    n = bits.shape[1] // 2
    return [stim.PauliString.from_numpy(xs=row[:n], zs=row[n:]) for row in bits]


def assert_logicals_are_a_symplectic_basis(code):
    checks, logicals = paulis(code.checks), paulis(code.logicals)
    assert code.k == code.n - ldpc.mod2.rank(code.checks)
    assert all(check.commutes(logical) for check in checks for logical in logicals)
    for (i, first), (j, second) in itertools.combinations(enumerate(logicals), 2):
        assert first.commutes(second) == (j != i + code.k)


def lightest_logical(checks, logicals):
    basis = ldpc.mod2.nullspace(checks).toarray()
    words = (np.arange(2 ** len(basis))[:, None] >> np.arange(len(basis)) & 1) @ basis % 2
    return words[(logicals @ words.T % 2).any(axis=0)].sum(axis=1).min()


@pytest.mark.parametrize(
    ("code", "n", "k", "d"),
    [
        *((codes.rotated_surface(d), d * d, 1, d) for d in (2, 3, 4, 5)),
        *((codes.toric(d), 2 * d * d, 2, d) for d in (2, 3)),
        (codes.color(3), 7, 1, 3),
        (codes.color(5), 19, 1, 5),
        (codes.css(HAMMING, sp.csc_array(HAMMING), distance=3), 7, 1, 3),
        (codes.hypergraph_product([[1, 1, 0], [0, 1, 1]], distance=3), 13, 1, 3),
        (codes.hypergraph_product(HAMMING, [[1, 1]], distance=2), 17, 4, 2),
    ],
    ids=repr,
)
def test_parameters_by_brute_force(code, n, k, d):
    assert (code.n, code.k, code.distance) == (n, k, d)
    assert min(lightest_logical(code.hz, code.lz), lightest_logical(code.hx, code.lx)) == d
    assert_logicals_are_a_symplectic_basis(code)


@pytest.mark.parametrize(("n", "k", "d"), [(72, 12, 6), (90, 8, 10), (108, 8, 10), (144, 12, 12), (288, 12, 18)])
def test_published_bicycle_codes(n, k, d):
    code = codes.bivariate_bicycle(n)
    assert (code.name, code.n, code.k, code.distance) == (f"bb{n}", n, k, d)
    assert set(code.checks.getnnz(axis=1)) == {6}
    assert_logicals_are_a_symplectic_basis(code)


def test_bicycle_polynomials_give_the_textbook_matrices():
    x, y = np.kron(np.roll(np.eye(4), 1, axis=1), np.eye(3)), np.kron(np.eye(4), np.roll(np.eye(3), 1, axis=1))
    a, b = np.eye(12) + x @ y.T, x @ x + y + x @ x @ x @ y
    code = codes.bivariate_bicycle(4, 3, "1 + x*y^-1", "x**2+y+x3y")
    assert np.array_equal(code.hx.toarray(), np.hstack([a, b]))
    assert np.array_equal(code.hz.toarray(), np.hstack([b.T, a.T]))


def test_classical_codes_observe_an_information_set():
    assert lightest_logical(codes.repetition(7).hz, codes.repetition(7).lz) == 7
    code = codes.classical(HAMMING)
    assert code.k == 4
    assert ldpc.mod2.rank(sp.vstack([code.hz, code.lz], format="csr")) == 7


def test_dense_and_sparse_pauli_strings_agree():
    dense = codes.stabilizer(FIVE_QUBITS)
    sparse = codes.stabilizer(["-X0*Z1*Z2*X3", "x1 z2 z3 x4", stim.PauliString("X_XZZ"), "+ZXIXZ"])
    assert (dense.checks != sparse.checks).nnz == 0
    assert (dense.n, dense.k, dense.is_css) == (5, 1, False)


@pytest.mark.parametrize("seed", range(20))
def test_logicals_of_random_stabilizer_codes(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 80))
    circuit = stim.Circuit()
    for _ in range(6 * n):
        circuit.append(str(rng.choice(["CX", "SQRT_YY", "XCY", "ISWAP"])), rng.choice(n, 2, replace=False).tolist())
    tableau = stim.Tableau.from_circuit(stim.Circuit(f"I {n - 1}") + circuit)
    checks = [tableau.z_output(i) for i in range(rng.integers(1, n))]
    code = codes.stabilizer([*checks, checks[0] * checks[-1]])
    assert code.k == n - len(checks)
    assert_logicals_are_a_symplectic_basis(code)


@pytest.mark.parametrize(
    ("name", "distance", "expected"),
    [
        ("Rotated-Surface", 3, "rotated_surface"),
        ("surface_code", 3, "rotated_surface"),
        ("colour", 3, "color"),
        ("gross", None, "bb144"),
        ("bb_72", 6, "bb72"),
        ("bivariate_bicycle:90", None, "bb90"),
        ("bb:3,3,1+x,1+y", None, "bb18(1+x,1+y)"),
    ],
)
def test_names(name, distance, expected):
    assert codes.by_name(name, distance).name == expected


def test_names_that_read_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("h.csv", HAMMING, fmt="%d", delimiter=",")
    np.savez("both.npz", hx=HAMMING, Hz=HAMMING)
    (tmp_path / "five.txt").write_text("# the perfect code\n" + "\n".join(FIVE_QUBITS))
    names = ["css:h.csv,h.csv", "css:both.npz", "classical:h.csv", "hypergraph_product:h.csv", "stabilizer:five.txt"]
    assert [(code.n, code.k) for code in map(codes.by_name, names)] == [(7, 1), (7, 1), (7, 4), (58, 16), (5, 1)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: codes.css([[1, 1, 0], [0, 1, 1]], [[1, 1, 1], [1, 1, 0]]), "X check 1 and Z check 1 do not commute"),
        (lambda: codes.stabilizer(["XXI", "ZZI", "IZZ"]), r"check 0 \(XXI\) and check 2 \(IZZ\) do not commute"),
        (lambda: codes.Code([[1, 0], [0, 1]]), "checks 0 and 1 do not commute"),
        (lambda: codes.css([[1, 1]], [[1, 1, 0]]), "2 and 3 columns"),
        (lambda: codes.classical([[1, 2]]), r"h\[0, 1\] is 2"),
        (lambda: codes.classical([[1, np.nan]]), "is nan"),
        (lambda: codes.classical([[1, 1], [1]]), "differ in length"),
        (lambda: codes.classical([1, 1]), "two axes"),
        (lambda: codes.classical("h.alist"), "read_matrix"),
        (lambda: codes.stabilizer(["XX", "ZZZ"]), "has 3 qubits"),
        (lambda: codes.stabilizer(["XQ"]), "not a Pauli string"),
        (lambda: codes.stabilizer(["X999999999"]), "limits"),
        (lambda: codes.stabilizer(FIVE_QUBITS).hx, "not a CSS code"),
        (lambda: codes.color(4), "odd"),
        (lambda: codes.toric(1), "at least 2"),
        (lambda: codes.toric(3.0), "must be an integer"),
        (lambda: codes.rotated_surface(10**12), "limits"),
        (lambda: codes.bivariate_bicycle(100), "72, 90, 108, 144, 288"),
        (lambda: codes.bivariate_bicycle(3, 3, "x + z", "y"), "the term 'z'"),
        (lambda: codes.bivariate_bicycle(3, 3, "1 + x^3", "y"), "cancels"),
        (lambda: codes.by_name("bb72", 5), "has the distance 6"),
        (lambda: codes.by_name("toric"), "needs a distance"),
        (lambda: codes.by_name("css:a"), "css:HX_FILE,HZ_FILE"),
        (lambda: codes.by_name("torus", 3), "the codes are repetition, "),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
