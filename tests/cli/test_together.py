import json

import joblib
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from skrom._cli import main
from tests.cli.common import QUICK, repeated, rows_of, write

HERTZ, ZETA = np.array([5, 10.05]), np.array([0.01, 0.006])


@pytest.fixture(scope="module")
def hits(tmp_path_factory):
    """Two oscillators near 1:2, with the potential x²·y. The second, alone, is linear."""
    folder, omega, time = tmp_path_factory.mktemp("hits"), 2 * np.pi * HERTZ, np.arange(3000) / 200

    def rates(_, state):
        (x, y), velocity = state[:2], state[2:]
        linear = omega**2 * state[:2] + 2 * ZETA * omega * velocity
        return [*velocity, *(-linear - 60 * np.array([2 * x * y, x * x]))]

    for k, start in enumerate([(1, 0.1), (0.7, -0.4), (0.5, 0.5), (0.9, -0.1)]):
        orbit = solve_ivp(rates, (0, 15), [*start, 0, 0], "DOP853", time, rtol=1e-8, atol=1e-10).y
        noise = 1e-3 * np.random.default_rng(k).standard_normal(len(time))
        write(folder / f"hit{k}.csv", orbit[0] + orbit[1] + noise)
    return str(folder)


def test_a_driven_mode_has_rough_values_and_advice_that_can_be_followed(hits, tmp_path, capsys):
    main(["backbone", hits, "--out", str(tmp_path), *QUICK])
    printed = capsys.readouterr().out
    assert "doubted  ≈ 10." in printed
    assert "rough values" in (tmp_path / "report.html").read_text(encoding="utf-8")
    advice = printed[printed.index("--together") :].split()[:3]

    command = ["backbone", hits, "--out", str(tmp_path), "--force", *QUICK]
    assert main([*command, *advice, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["modes"][1]["rough"]["frequency_hz"] == pytest.approx(10.05, rel=0.02)
    (pair,) = facts["together"]
    assert pair["trusted"] and pair["members"][0]["curve"] is None
    for member, hertz, zeta in zip(pair["members"], HERTZ, ZETA, strict=True):
        assert member["small_amplitude"]["frequency_hz"] == pytest.approx(hertz, rel=2e-4)
        assert member["small_amplitude"]["damping_ratio"] == pytest.approx(zeta, rel=0.02)
        assert member["forecast_error"] < 0.05
    damping = [float(row["damping_ratio"]) for row in rows_of(tmp_path / "together.csv")]
    np.testing.assert_allclose(damping, ZETA[1], rtol=0.02)
    with pytest.warns(UserWarning):
        again = repeated(tmp_path)["modes_1_2"]
    saved = joblib.load(tmp_path / "modes-1-2.joblib")
    np.testing.assert_allclose(again[-1].eigenvalues_, saved[-1].eigenvalues_)

    main(command)
    assert not [*tmp_path.glob("modes-*"), *tmp_path.glob("together*")]
