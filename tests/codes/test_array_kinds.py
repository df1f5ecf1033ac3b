"""Arrays as other libraries hand them over: sparse, without axes, or over a finite field."""

import numpy as np
import pytest
import scipy.sparse as sp

from bpdecode import CopyTensor, codes, ising, noise

H = np.array([[1, 1, 0], [0, 1, 1]])


def over_field(order, values):
    """As the galois package makes them: a subclass of ndarray whose class knows the field."""
    return np.asarray(values).view(type("FieldArray", (np.ndarray,), {"order": order, "characteristic": order}))


@pytest.mark.parametrize("build", [codes.classical, codes.hypergraph_product, codes.Code, lambda h: codes.css(h, h)])
@pytest.mark.parametrize("form", [lambda array: array, list])
def test_only_the_binary_field_is_taken(build, form):
    ones = np.ones((1, 4), dtype=np.uint8)
    assert not (build(form(over_field(2, ones))).checks != build(ones).checks).nnz
    with pytest.raises(ValueError, match=r"over GF\(3\)"):
        build(form(over_field(3, ones)))


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csr_matrix])
def test_sparse_rows_and_heralds(kind):
    assert np.array_equal(codes.classical([kind(row) for row in H[:, np.newaxis]]).hz.toarray(), H)
    assert np.array_equal(noise.erasure(0.1).priors(kind(H)), noise.erasure(0.1).priors(H))
    assert np.array_equal(noise.erasure(0.1).priors(sp.coo_array(H[0])), noise.erasure(0.1).priors(H[0]))


def test_networks_take_sparse_values_and_arrays_without_axes():
    assert CopyTensor(sp.coo_array([0.0, 2.0])).weights.tolist() == [0, 2]
    field = np.diag([0.1, 0.2, 0.3])
    given = ising.square_lattice(np.array(3), np.array(0.3), field=sp.csr_array(field))
    expected = ising.square_lattice(3, 0.3, field=field)
    assert all(map(np.array_equal, given.to_arrays()[0], expected.to_arrays()[0]))


@pytest.mark.parametrize(
    "make",
    [
        lambda of: noise.biased(of(0.1), bias=of(3.0)),
        lambda of: noise.pauli(of(0.1), of(0.1), of(0.2)),
        lambda of: noise.erasure(of(0.1)),
        lambda of: noise.phenomenological(of(0.1), measurement=of(0.2), rounds=of(2)),
        lambda of: noise.si1000(of(0.01), rounds=of(2)),
        lambda of: repr(codes.by_name("toric", of(3))),
        lambda of: repr(codes.bivariate_bicycle(of(72))),
        lambda of: repr(codes.bivariate_bicycle(of(6), of(6), "x^3+y+y^2", "y^3+x+x^2", distance=of(6))),
    ],
)
def test_an_array_without_axes_is_a_number(make):
    assert make(np.array) == make(lambda number: number)
