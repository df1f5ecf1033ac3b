"""Matrices as people and programs save them."""

import io
import warnings

import ldpc.alist
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from savings import SAVINGS, mutated

from bpdecode import codes

H = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]])
TEXTS = {
    "h.txt": "1 1 0 0\n0 1 1 0\n0 0 1 1\n",
    "h.csv": "q0,q1,q2,q3\n1,1,0,0\n0,1,1,0\n0,0,1,1\n",
    "h.alist": "4 3\n2 2\n1 2 2 1\n2 2 2\n1 0\n1 2\n2 3\n3 0\n1 2\n2 3\n3 4\n",
    "h.mtx": "%%MatrixMarket matrix coordinate pattern general\n% H\n3 4 6\n1 1\n1 2\n2 2\n2 3\n3 3\n3 4\n",
}


@pytest.fixture
def read(tmp_path):
    def read(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return codes.read_matrix(tmp_path / name, **options).toarray()

    return read


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", TEXTS)
def test_any_encoding(read, name, saving):
    assert np.array_equal(read(name, SAVINGS[saving](TEXTS[name])), H)


@pytest.mark.parametrize(
    "text",
    [
        "1100\n0110\n0011",
        "1;1;0;0;\n0;1;1;0;\n;;;;\n0;0;1;1;",
        "1\t1\t0\t0\n0\t1\t1\t0\n0\t0\t1\t1",
        "1,0;1,0;0,0;0,0\n0,0;1,0;1,0;0,0\n0,0;0,0;1,0;1,0",
        '"1","1","0","0"\n"0","1","1","0"\n"0","0","1","1"',
        "[[1 1 0 0]\n [0 1 1 0]\n [0 0 1 1]]",
        "TRUE,TRUE,FALSE,FALSE\nFALSE,TRUE,TRUE,FALSE\nFALSE,FALSE,TRUE,TRUE",
        "Checks of the code, 2 May\n\n1 1 0 0 # first\n0 1 1 0\n0 0 1 1",
        ",1,1,0,0\n,0,1,1,0\n,0,0,1,1",
        "sep=;\n1;1;0;0\n0;1;1;0\n0;0;1;1",
        "3 4\n1 1 0 0\n0 1 1 0\n0 0 1 1",
        ",0,1,2,3\n0,1,1,0,0\n1,0,1,1,0\n2,0,0,1,1",
        "check,a,b,c,d\nc1,1,1,0,0\nc2,0,1,1,0\nc3,0,0,1,1",
        TEXTS["h.alist"],
        TEXTS["h.mtx"],
    ],
)
def test_any_layout(read, text):
    assert np.array_equal(read("matrix", text), H)


@pytest.mark.parametrize("seed", range(8))
def test_what_other_programs_write(tmp_path, seed):
    rng = np.random.default_rng(seed)
    matrix = (rng.random((rng.integers(2, 8), rng.integers(8, 20))) < 0.4).astype(np.uint8)
    writers = {
        "floats.txt": lambda path: np.savetxt(path, matrix),
        "dense.npy": lambda path: np.save(path, matrix.astype(bool)),
        "dense.npz": lambda path: np.savez_compressed(path, matrix),
        "sparse.npz": lambda path: sp.save_npz(path, sp.csc_matrix(matrix)),
        "dense.mtx": lambda path: scipy.io.mmwrite(path, matrix.astype(float)),
        "sparse.mtx": lambda path: scipy.io.mmwrite(path, sp.coo_matrix(matrix)),
    }
    for name, write in writers.items():
        write(tmp_path / name)
        assert np.array_equal(codes.read_matrix(tmp_path / name).toarray(), matrix), name


def test_the_ldpc_package_writes_alist_rows_first(tmp_path):
    path = tmp_path / "h.alist"
    ldpc.alist.save_alist(str(path), H)
    with pytest.warns(UserWarning, match="3 checks on 4 bits"):
        assert np.array_equal(codes.read_matrix(path).toarray(), H)
    assert np.array_equal(codes.read_matrix(path, rows_first=False).toarray(), H.T)


@pytest.mark.parametrize("shape", [(3, 5), (5, 5), (7, 4)])
@pytest.mark.parametrize("stripped", [False, True])
def test_no_alist_of_the_ldpc_package_is_transposed_in_silence(tmp_path, shape, stripped):
    matrix, path = np.tril(np.ones(shape, np.uint8), 2), tmp_path / "h.alist"
    ldpc.alist.save_alist(str(path), matrix)
    if stripped:
        path.write_text(path.read_text().replace(" \n", "\n"))
    with pytest.warns(UserWarning, match="FILE@rows_first") as caught:
        guessed = codes.read_matrix(path).toarray()
    assert np.array_equal(guessed, matrix if "read rows first" in str(caught[0].message) else matrix.T)
    assert caught[0].filename == __file__
    assert np.array_equal(guessed, matrix) or shape[0] > shape[1] or stripped
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(codes.read_matrix(path, rows_first=True).toarray(), matrix)
        assert np.array_equal(codes.by_name(f"classical:{path}@rows_first").hz.toarray(), matrix)
        assert np.array_equal(codes.by_name(f"classical:{path}@columns_first").hz.toarray(), matrix.T)


@pytest.mark.filterwarnings("error")
def test_a_standard_alist_gives_no_warning(read):
    assert np.array_equal(read("h.alist", TEXTS["h.alist"]), H)
    assert read("h.alist", "2 2\n2 2\n2 1\n1 2\n1 2\n2 0\n1 0\n1 2\n").tolist() == [[1, 0], [1, 1]]
    assert read("h.alist", "2 1\n1 2\n1 1\n2\n1\n1\n1 2\n").tolist() == [[1, 1]]


FIVE_QUBITS = codes.stabilizer(["XZZXI", "IXZZX", "XIXZZ", "XYIYX"]).checks.toarray().astype(int)
X, Z = np.hsplit(FIVE_QUBITS, 2)


@pytest.mark.parametrize(
    ("matrix", "comment"),
    [
        (sp.coo_matrix(X + 1j * Z), ""),
        (sp.coo_matrix(X - 1j * Z), " any prime field"),
        (X + 1j * Z, " Field: GF(2)"),
        (sp.coo_matrix(FIVE_QUBITS), ""),
        (sp.coo_matrix(np.dstack([3 * X, -Z]).reshape(4, 10)), " Field: GF(2)"),
    ],
)
def test_a_stabilizer_code_in_matrix_market(tmp_path, matrix, comment):
    scipy.io.mmwrite(path := tmp_path / "code.mtx", matrix, comment=comment)
    assert np.array_equal(codes.by_name(f"stabilizer:{path}").checks.toarray(), FIVE_QUBITS)
    if np.iscomplexobj(matrix):
        assert np.array_equal(codes.stabilizer(codes.read_matrix(path)).checks.toarray(), FIVE_QUBITS)
        with pytest.raises(ValueError, match="name it as stabilizer:FILE"):
            codes.by_name(f"classical:{path}")


def test_columns_that_commute_in_either_order_need_a_choice(tmp_path):
    scipy.io.mmwrite(path := tmp_path / "code.mtx", sp.coo_matrix([[1, 1, 0, 0]]))
    with pytest.raises(ValueError, match="FILE@interleaved or FILE@halves"):
        codes.by_name(f"stabilizer:{path}")
    for choice, pauli in (("interleaved", "YI"), ("halves", "XX")):
        assert not (codes.by_name(f"stabilizer:{path}@{choice}").checks != codes.stabilizer([pauli]).checks).nnz


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("h.txt", "", "h.txt holds no row"),
        ("h.txt", "1 1 0\n0 1\n", "h.txt, line 2: the row has 2 entries, but line 1 has 3"),
        ("h.txt", "1 1 0\n0 2 1\n", "line 2: entry 2 is '2'"),
        ("h.txt", "1 l 0 0\n0 1 1 0\n", "line 1: entry 2 is 'l'"),
        ("h.txt", "1 1 0\ntotal 3 rows\n", "line 2"),
        ("h.csv", "1,,1,\n,1,,1\n", "line 1: a cell is empty"),
        ("h.csv", "a,b,c\n1,1,\n0,1,\n", "line 2: a cell is empty"),
        ("h.csv", "#DIV/0!,1,0\n0,1,1\n", "line 1: entry 1 is '#DIV/0!'"),
        ("h.alist", TEXTS["h.alist"][:-4], "ends early"),
        ("h.alist", TEXTS["h.alist"].replace("3 4\n", "1 4\n"), "line 11: this list disagrees"),
        ("h.mtx", TEXTS["h.mtx"].replace("3 4 6", "3 4 7"), "line 3: 7 entries are announced"),
        ("h.mtx", TEXTS["h.mtx"].replace("2 3", "2 5"), "line 7: the index '5'"),
        ("h.mtx", TEXTS["h.mtx"].replace("2 3", "2 2"), "is 2, not 0 or 1"),
        ("h.mtx", TEXTS["h.mtx"].replace("3 4 6", "3 1000000000000 6"), "limits"),
        ("h.mtx", TEXTS["h.mtx"].replace("% H", "% Field: GF(3)"), r"line 2: the matrix is over GF\(3\)"),
        ("h.mtx", TEXTS["h.mtx"].replace("% H", "% Field: GF(2^2) PrimitiveP(x): x^2+x+1"), r"over GF\(2\^2\)"),
        ("h.mtx", "%%MatrixMarket matrix coordinate complex general\n1 1 1\n1 1 1 2\n", "line 3: entry 2 is '2'"),
        ("h.npz", "1 1 0", "cannot be read as a NumPy"),
    ],
)
def test_refusals(read, name, content, message):
    with pytest.raises(ValueError, match=message):
        read(name, content)


def test_an_archive_of_several_arrays_needs_a_key(read):
    np.savez(archive := io.BytesIO(), hx=H, hz=1 - H)
    assert np.array_equal(read("h.npz", archive.getvalue(), key="hz"), 1 - H)
    with pytest.raises(ValueError, match="one must be named"):
        read("h.npz", archive.getvalue())


@pytest.mark.parametrize("name", [*TEXTS, "h.npz"])
def test_fuzzed_files_give_bits_or_a_message_that_names_them(read, name):
    sp.save_npz(archive := io.BytesIO(), sp.csr_matrix(H), compressed=False)
    original = TEXTS[name].encode() if name in TEXTS else archive.getvalue()
    rng = np.random.default_rng(0)
    for _ in range(400):
        try:
            with warnings.catch_warnings(action="ignore"):
                matrix = read(name, mutated(original, rng, b'0123 ,;\n-.e"#%x'))
        except ValueError as error:
            assert name in str(error)
        else:
            assert matrix.ndim == 2
            assert matrix.max(initial=0) <= 1


def test_fuzzed_pauli_strings_and_polynomials(tmp_path):
    rng = np.random.default_rng(0)
    path, built = tmp_path / "checks.txt", 0
    for _ in range(300):
        path.write_bytes(mutated(b"XZZXI\nIXZZX\nX0*X2*Z3*Z4\n", rng, b"XYZI_*+-\n 09"))
        polynomial = mutated(b"x^3+y+x*y^-2", rng, b"xy^*+-019,").decode(errors="replace")
        for name in (f"stabilizer:{path}", f"bb:4,3,{polynomial},1+y"):
            try:
                code = codes.by_name(name)
            except ValueError:
                continue
            built += 1
            assert code.checks.shape[1] == 2 * code.n
    assert built > 20
