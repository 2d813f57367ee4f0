import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skrom._mathematics.composition import compose
from skrom._mathematics.polynomials import count_monomials, evaluate, monomials, monomials_of

sizes = given(n_vars=st.integers(1, 5), degree=st.integers(0, 5))


@sizes
def test_each_monomial_appears_once_and_lower_degrees_are_a_prefix(n_vars, degree):
    table = monomials(n_vars, degree)
    assert len(np.unique(table.exponents, axis=0)) == count_monomials(n_vars, degree)
    assert table.degrees.max() == degree
    assert_array_equal(monomials(n_vars, degree + 1).exponents[: table.size], table.exponents)
    assert_array_equal(table.index(table.exponents), np.arange(table.size))
    assert monomials_of(np.zeros((table.size, 1)), n_vars).degree == degree


def test_the_order_that_saved_models_rely_on():
    assert monomials(2, 3)(np.array([[2, 3]])).tolist() == [[1, 2, 3, 4, 6, 9, 8, 12, 18, 27]]


@sizes
def test_values_are_products_of_powers(n_vars, degree):
    table = monomials(n_vars, degree)
    x = np.random.default_rng(0).normal(size=(4, 2 * n_vars)).view(complex)
    assert_allclose(table(x), np.prod(x[:, None] ** table.exponents, axis=2))


@sizes
def test_the_jacobian_matches_a_complex_step(n_vars, degree):
    rng, table = np.random.default_rng(0), monomials(n_vars, degree)
    coefficients, x = rng.normal(size=(table.size, 3)), rng.normal(size=(4, n_vars))
    steps = [evaluate(coefficients, x + 1e-20j * unit).imag * 1e20 for unit in np.eye(n_vars)]
    assert_allclose(table.jacobian(coefficients, x), np.stack(steps, axis=-1), atol=1e-10)


@given(n_vars=st.integers(1, 3), outer_degree=st.integers(1, 3), inner_degree=st.integers(1, 2))
def test_composition_is_exact_at_the_product_of_the_degrees(n_vars, outer_degree, inner_degree):
    rng = np.random.default_rng(0)
    outer = rng.normal(size=(count_monomials(n_vars, outer_degree), 2))
    inner = rng.normal(size=(count_monomials(n_vars, inner_degree), n_vars))
    inner[0], x = 0, rng.normal(size=(5, n_vars))
    both = compose(outer, inner, outer_degree * inner_degree)
    assert_allclose(evaluate(both, x), evaluate(outer, evaluate(inner, x)), atol=1e-9)
