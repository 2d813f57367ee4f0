"""Growth, limit cycles and several rest positions, against integrated equations of motion."""

import json
import pickle

import numpy as np
import pytest
from scipy.integrate import odeint
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skrom
from benchmarks.ground.cycles import KINDS, errors_of, exact_cycle, run_case
from skrom import DFTEmbedder, InvariantFoliation, LocalFoliation
from skrom._cli import main
from skrom.exceptions import DataError

pytestmark = pytest.mark.filterwarnings("ignore::skrom.exceptions.SkromWarning")
DT = 0.2


def van_der_pol(x, t):
    return [x[1], 0.15 * (1 - x[0] ** 2) * x[1] - x[0]]


def double_well(x, t):
    return [x[1], -0.04 * x[1] + x[0] - x[0] ** 3]


def states(law, starts, n=1200, noise=0.01):
    rng = np.random.default_rng(0)
    return [odeint(law, x, DT * np.arange(n)) + rng.normal(0, noise, (n, 2)) for x in starts]


def signals(*arguments, **options):
    return [x[:, 0] for x in states(*arguments, **options)]


def codes(doubts):
    return [doubt.code for doubt in doubts]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [1, 2])
def test_cycles_are_found_by_one_noisy_sensor(kind, seed):
    assert np.all(run_case(KINDS[kind](np.random.default_rng(seed))) < [0.01, 0.001])


@pytest.mark.parametrize("embedded", [True, False])
def test_a_saved_model_forecasts_the_way_onto_the_cycle(embedded):
    model = LocalFoliation(InvariantFoliation(dt=DT, self_excited=True))
    if embedded:
        model = make_pipeline(DFTEmbedder(dt=DT, self_excited=True), LocalFoliation())
    *X, other = (signals if embedded else states)(van_der_pol, [[0.05, 0], [3, 0], [0, 0.2]])
    model = pickle.loads(pickle.dumps(model.fit(X)))
    cycles = skrom.backbone(model, 0).limit_cycles
    assert np.all(errors_of(cycles, [exact_cycle(van_der_pol, 2, 200)]) < [0.01, 0.001])
    assert np.abs(skrom.forecast(model, other[:150], 1050) - other[150:]).mean() < 0.03


def test_a_search_scores_self_excited_records():
    X = signals(van_der_pol, [[0.05, 0], [0, 0.06], [0.04, 0.04]], 800)
    model = make_pipeline(DFTEmbedder(dt=DT, self_excited=True), LocalFoliation())
    search = GridSearchCV(model, {"dftembedder__window": [63]}, cv=3).fit(X)
    assert search.best_score_ > -0.02
    assert [cycle.stable for cycle in skrom.backbone(search).limit_cycles] == [True]


def test_a_steady_record_alone_says_nothing_of_stability():
    assert not skrom.analyze(signals(van_der_pol, [[2, 0]]), DT, self_excited=True).trusted


def test_growth_without_the_option_is_doubted_by_its_name():
    X = states(van_der_pol, [[0.05, 0], [0, 0.1]], 600)
    result = skrom.analyze([x[:, 0] for x in X], DT)
    assert {mode.verdict for mode in result.modes} == {"doubted"}
    assert "self_excited=True" in result.modes[0].doubts[0]
    assert "grows" in codes(InvariantFoliation(dt=DT, order=1).fit(X).doubts_)


def test_the_option_belongs_on_the_first_step():
    model = make_pipeline(DFTEmbedder(dt=DT), LocalFoliation(self_excited=True))
    with pytest.raises(DataError, match="to the embedder"):
        model.fit(signals(double_well, [[1, 0.3]]))


def test_the_command_shows_the_cycle(tmp_path, capsys):
    np.save(tmp_path / "run.npy", signals(van_der_pol, [[0.05, 0]])[0])
    command = ["backbone", str(tmp_path / "run.npy"), "--fs", "5", "--self-excited"]
    assert main([*command, "--json", "--out", str(tmp_path / "out")]) == 0
    (cycle,) = json.loads(capsys.readouterr().out)["modes"][0]["limit_cycles"]
    assert cycle["stable"]
    assert cycle["peak_amplitude"] == pytest.approx(2, rel=0.01)
    assert "Stable limit cycle" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_two_wells_are_two_groups_but_a_sensors_offset_is_not():
    X = signals(double_well, [[1, 0.5], [1, 0.4], [-1, 0.45]], noise=1e-3)
    result = skrom.analyze(X, DT)
    assert sorted(result.groups) == [(0, 1), (2,)]
    (mode,) = result.trusted
    assert mode.backbone.frequency[0] == pytest.approx(2**0.5 / (2 * np.pi), rel=2e-3)
    assert "rest_positions" in codes(mode.model[-1].doubts_)
    assert skrom.analyze([X[0], X[1] - 2], DT).groups == ((0, 1),)


@pytest.mark.parametrize("speed", [0.9, 1.2, 1.7])
def test_the_decay_after_the_last_crossing_is_used(speed):
    (x,) = signals(double_well, [[1, speed]], 1500, 1e-3)
    result = skrom.analyze(x, DT)
    assert any("crosses between rest positions" in flaw for flaw in result.flaws)
    (mode,) = result.trusted
    assert mode.backbone.frequency[0] == pytest.approx(2**0.5 / (2 * np.pi), rel=2e-3)
    assert skrom.forecast(mode.model, x[500:900], 2000)[-1] == pytest.approx(x[-1], abs=0.02)


def galloping(speed):
    return lambda x, t: [x[1], -x[0] - 0.1 * x[1] * (1 - speed + x[0] ** 2)]


def family(speeds, starts, **options):
    X = [
        np.c_[x, np.full(len(x), speed)]
        for speed in speeds
        for x in signals(galloping(speed), starts, 1500, 0.003)
    ]
    return make_pipeline(DFTEmbedder(dt=DT, parameters=[1], **options), LocalFoliation()).fit(X)


def test_the_onset_follows_from_decays_below_it():
    onset, (low, high) = skrom.instability_onset(family([0.5, 0.6, 0.7, 0.8, 0.9], [[0.6, 0]]))
    assert 0.95 < low < 1 < high < 1.05
    assert onset == pytest.approx(1, rel=0.02)


def test_a_family_has_a_cycle_at_an_unmeasured_value():
    model = family([0.7, 1.3, 1.6, 2.0], [[0.1, 0], [2.5, 0]], self_excited=True)
    curve = skrom.backbone(model, parameters=[1.8])
    assert not curve.doubts
    errors = errors_of(curve.limit_cycles, [exact_cycle(galloping(1.8), 2, 400)])
    assert np.all(errors < [0.01, 0.001])
    assert skrom.instability_onset(model)[0] == pytest.approx(1, rel=0.02)
