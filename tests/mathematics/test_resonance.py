from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skrom._mathematics.resonance import near_resonances, spectral_quotients

DT = 1 / 2048


def modes(*hertz):
    upper = np.exp((-0.002 + 1j) * 2 * np.pi * DT * np.array(hertz))
    return np.column_stack([upper, upper.conj()]).ravel()


def test_spectral_quotients():
    values, ratio = np.array([0.9, 0.8]), np.log(0.8) / np.log(0.9)
    assert spectral_quotients(values, [True, False]) == pytest.approx((1, ratio))
    assert spectral_quotients(values, [False, True]) == pytest.approx((ratio, 1 / ratio))
    assert np.isnan(spectral_quotients(values, [True, True])[1])
    assert spectral_quotients(np.array([1.0, 0.8]), [False, True])[0] == np.inf
    assert spectral_quotients(np.array([0.9, 0.0]), [True, False]) == (1, np.inf)


def test_the_caricature_resonates_in_its_fast_foliation_and_slow_manifold():
    def words(chosen, kind):
        return [
            r.describe(1.0) for r in near_resonances([0.9, 0.8], chosen, kind=kind, tolerance=0.1)
        ]

    expected = ["0.9² = 0.81 is near 0.8"]
    assert words([False, True], "foliation") == words([True, False], "manifold") == expected
    assert words([True, False], "foliation") == words([False, True], "manifold") == []
    assert words([True, True], "internal") == expected


def test_a_one_to_two_resonance_in_words():
    values, first = modes(122.4, 243.4), np.arange(4) < 2
    (found,) = near_resonances(values, first, kind="manifold", tolerance=0.05)
    assert found.describe(DT) == "2 × 122.4 Hz is near 243.4 Hz (a 1:2 resonance)"
    assert (found.exponents.tolist(), found.target, found.trivial) == ([2, 0, 0, 0], 2, False)
    assert found.distance == pytest.approx(1.4 / 243.4)
    found = near_resonances(values, first, kind="foliation", tolerance=0.05)
    assert {r.describe(DT): r.trivial for r in found} == {
        "243.4 Hz − 122.4 Hz is near 122.4 Hz (a 1:2 resonance)": False,
        "243.4 Hz + 122.4 Hz − 243.4 Hz is near 122.4 Hz": True,
    }


def test_aliasing_is_named():
    found = near_resonances(modes(512), [True, True], kind="internal", tolerance=0.05)
    assert [r.describe(DT) for r in found if r.aliased] == [
        "− 3 × 512 Hz is near 512 Hz (by aliasing)"
    ]


@pytest.mark.parametrize("kind", ["foliation", "manifold", "internal"])
@given(seed=st.integers(0, 10_000))
def test_against_brute_force(kind, seed):
    values, chosen = modes(*np.random.default_rng(seed).uniform(20, 900, 4)), np.arange(8) < 4
    expected = set()
    for degree in 1, 2, 3:
        for factors in combinations_with_replacement(range(8), degree):
            inside = max(factors) < 4
            for j in 0, 2, 4, 6:
                applies = {
                    "foliation": chosen[j] and not inside,
                    "manifold": inside and not chosen[j],
                    "internal": inside and chosen[j] and degree > 1,
                }[kind]
                gap = np.log(values[list(factors)].prod() / values[j])
                if applies and abs(gap) <= 0.1 * abs(np.log(values[j])):
                    expected.add((factors, j))
    found = near_resonances(values, chosen, kind=kind, tolerance=0.1)
    assert {(r.factors, r.target) for r in found} == expected
    assert np.all(np.diff([r.distance for r in found]) >= 0)


def test_two_hundred_eigenvalues_reach_degree_three():
    values = modes(*np.linspace(50, 300, 100))
    found = near_resonances(values, np.arange(200) < 2, kind="foliation", tolerance=0.03)
    assert sum(r.trivial for r in found) == 99


def test_an_unknown_kind():
    with pytest.raises(ValueError, match="kind"):
        near_resonances([0.9], [True], kind="outer", tolerance=0.1)
