import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from skrom._mathematics.composition import compose
from skrom._mathematics.normal_form import normal_form, polar_exponent, resonant_fields
from skrom._mathematics.polynomials import evaluate, monomials
from skrom.exceptions import DataError

STYLES = ["foliation", "manifold"]
SLOW, FAST = np.exp(-0.01 + 0.3j), np.exp(-0.02 + 0.77j)


def blocks(*values):
    return block_diag(*([[v.real, -v.imag], [v.imag, v.real]] if v.imag else v for v in values))


def random_map(matrix, degree, seed=0):
    n = len(matrix)
    coefficients = 0.02 * np.random.default_rng(seed).normal(size=(monomials(n, degree).size, n))
    coefficients[0], coefficients[1 : n + 1] = 0, matrix.T
    return coefficients


def from_complex(function, n_pairs, degree):
    """The real polynomial of a function of complex coordinates, by interpolation."""
    x = np.random.default_rng(0).uniform(-1, 1, (600, 2 * n_pairs))
    values = np.column_stack(function(*x.view(complex).T)).view(float)
    return np.linalg.lstsq(monomials(2 * n_pairs, degree)(x), values, rcond=None)[0]


def defect(coefficients, form, style, radius):
    x = np.random.default_rng(1).normal(size=(20, coefficients.shape[1])) * radius
    first, second = (coefficients, form.map) if style == "foliation" else (form.map, coefficients)
    left = evaluate(form.transform, evaluate(first, x))
    return np.abs(left - evaluate(second, evaluate(form.transform, x))).max()


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("values", [(0.9,), (0.9, -0.5), (SLOW,), (0.7, SLOW), (SLOW, FAST)])
@given(seed=st.integers(0, 10_000))
def test_the_conjugacy_holds_to_the_degree(style, values, seed):
    matrix = blocks(*values)
    basis = np.eye(len(matrix)) + 0.15 * np.random.default_rng(seed).uniform(-1, 1, matrix.shape)
    coefficients = random_map(basis @ matrix @ np.linalg.inv(basis), 3, seed)
    form = normal_form(coefficients, style=style, degree=4)
    assert defect(coefficients, form, style, 0.005) < defect(coefficients, form, style, 0.02) / 400
    assert_allclose(np.sort_complex(form.eigenvalues), np.sort_complex(np.linalg.eigvals(matrix)))


@pytest.mark.parametrize("style", STYLES)
def test_block_form_keeps_its_order_and_its_axes(style):
    form = normal_form(random_map(blocks(0.5, FAST, SLOW), 3), style=style)
    assert_allclose(form.eigenvalues, [0.5, FAST, FAST.conjugate(), SLOW, SLOW.conjugate()])
    assert_allclose(form.transform[1:6], np.eye(5), atol=1e-14)


def test_a_clockwise_block_is_mirrored():
    form = normal_form(random_map(blocks(SLOW.conjugate()), 3), style="foliation")
    assert_allclose(form.transform[1:3], np.diag([1, -1]), atol=1e-14)
    assert_allclose(form.map[1:3].T, blocks(SLOW))


@pytest.mark.parametrize("style", STYLES)
def test_a_hidden_normal_form_is_recovered(style):
    cubic = 0.1 - 0.2j
    simple = from_complex(lambda z: [z * (SLOW + cubic * abs(z) ** 2)], 1, 3)
    warp = from_complex(lambda z: [z + 0.3 * z**2], 1, 3)
    unwarp = from_complex(lambda z: [z - 0.3 * z**2 + 0.18 * z**3], 1, 3)
    form = normal_form(compose(warp, compose(simple, unwarp, 3), 3), style=style)
    radii = np.linspace(0, 0.5, 6)
    assert_allclose(polar_exponent(form, 0, radii), np.log(SLOW + cubic * radii**2), atol=1e-12)


@pytest.mark.parametrize("dt", [0.01, 1.0])
def test_what_is_kept_does_not_depend_on_the_sampling_interval(dt):
    def count(second):
        exponents = np.array([0.3j, -0.3j, second * 1j, -second * 1j]) - 0.002
        return len(resonant_fields(np.exp(dt * exponents), 2)[0])

    assert (count(0.77), count(0.61)) == (0, 4)


def test_modulus_terms_stay_under_heavy_damping_and_aliased_terms_stay_too():
    def count(exponent):
        return len(resonant_fields(np.exp([exponent, np.conj(exponent)]), 3)[0])

    assert count(-0.5 + 0.5j) == 2
    assert count(-0.01 + 0.5j * np.pi) == 4


def test_an_internal_resonance_spoils_only_the_driving_mode():
    def resonant(drive):
        step = from_complex(lambda a, b: [SLOW * a, SLOW**2 * b + drive * a**2], 2, 3)
        return normal_form(step, style="manifold")

    radii = np.array([0.1, 0.5])
    with pytest.raises(DataError, match="internal resonance"):
        polar_exponent(resonant(0.05), 0, radii)
    assert_allclose(polar_exponent(resonant(0.05), 2, radii), 2 * np.log(SLOW))
    assert_allclose(polar_exponent(resonant(1e-8), 0, radii), np.log(SLOW))


def test_a_strong_aliased_harmonic_is_refused():
    form = normal_form(from_complex(lambda z: [0.99j * z + z.conj() ** 3], 1, 3), style="manifold")
    with pytest.raises(DataError, match="aliases"):
        polar_exponent(form, 0, np.array([0.5]))


@pytest.mark.parametrize("values", [(SLOW,), (0.9, 0.8), (0.98, SLOW), (SLOW, FAST, -0.6)])
def test_the_fields_split_the_space_as_the_normal_form_does(values):
    form = normal_form(random_map(blocks(*values), 3), style="manifold")
    n = len(form.eigenvalues)
    resonant, other = resonant_fields(form.eigenvalues, 3)
    both = np.concatenate([resonant, other]).reshape(-1, form.map.size)
    assert len(both) == np.linalg.matrix_rank(both) == form.map[n + 1 :].size
    of_map, of_transform = np.linalg.lstsq(
        both.T, np.column_stack([form.map.ravel(), form.transform.ravel()]), rcond=None
    )[0].T
    assert_allclose(of_map[len(resonant) :], 0, atol=1e-9)
    assert_allclose(of_transform[: len(resonant)], 0, atol=1e-9)


def test_bad_input():
    with pytest.raises(ValueError, match="style"):
        normal_form(random_map(blocks(SLOW), 2), style="graph")
    with pytest.raises(DataError, match="repeated eigenvalue"):
        normal_form(random_map(np.array([[0.9, 1], [0, 0.9]]), 2), style="manifold")
    with pytest.raises(ValueError, match="adjacent"):
        resonant_fields(np.array([SLOW.conjugate(), SLOW]), 3)
    with pytest.raises(ValueError, match="No pair"):
        polar_exponent(normal_form(random_map(blocks(SLOW), 2), style="manifold"), 1, np.ones(1))
