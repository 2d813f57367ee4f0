import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skrom.exceptions import DataWarning, ReadError
from skrom.io import read, read_responses
from tests.io.signals import DT, FORCE, T, Y, gains

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*a hammer force")


def function(values, node=1, direction=3, *, entity="NONE", kind=1, step=DT, start=0, **more):
    """A data set 58 in ASCII, field by field as the format describes it."""
    form, reference = more.get("form", 2), more.get("reference", 0)
    axes = [more.get("abscissa", (17, "s")), more.get("ordinate", (12, "g")), *[(0, "NONE")] * 2]
    lines = ["    -1", "    58", more.get("title", "Response"), *["NONE"] * 4]
    lines += [
        f"{kind:5}{1:10}{1:5}{more.get('case', 0):10} {entity:10}{node:10}{direction:4}"
        f" {'NONE':10}{reference:10}{3 if reference else 0:4}",
        f"{form:10}{len(values):10}{1:10}{start:13.5E}{step:13.5E}{0:13.5E}",
        *(f"{code:10}{0:5}{0:5}{0:5} {more.get('label', 'NONE'):20} {u:20}" for code, u in axes),
    ]
    values = np.c_[values.real, values.imag].ravel() if form > 4 else values
    n, field = (4, "20.12E") if form in (4, 6) else (6, more.get("field", "13.5E"))
    lines += ["".join(f"{v:{field}}" for v in values[k : k + n]) for k in range(0, len(values), n)]
    return "".join(line.ljust(more.get("pad", 0)) + "\n" for line in [*lines, "    -1"])


def hammer(node, gain=1, kind=13):
    return function(gain * FORCE, node, ordinate=(kind, "N"))


def units(length, force):
    factors = f"{length:25.17E}{force:25.17E}{1:25.17E}\n{273.15:25.17E}".replace("E", "D")
    return f"    -1\n   164\n{9:10}{'units':20}{2:10}\n{factors}\n    -1\n"


@pytest.fixture
def save(tmp_path):
    def save(*sets, encoding="utf-8"):
        (tmp_path / "a.uff").write_bytes("".join(sets).encode(encoding))
        return tmp_path / "a.uff"

    return save


@pytest.mark.parametrize("kind", [13, 9, 1])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_force_and_response_at_the_driving_point(save, place, kind):
    sets = [function(Y, 1), function(2 * Y, 2, -1)]
    sets.insert(place, hammer(1, kind=kind))
    (hit,) = read_responses(save(*sets))
    assert hit.channels == hit.points == ["1+Z", "2-X"]
    assert (hit.quantities, hit.force_point, hit.force_unit) == (["acceleration"] * 2, "1+Z", "N")
    assert_allclose(hit.force, FORCE, atol=1e-3)
    assert gains(read_responses(save(*sets), channels=["1+Z"])) == [[1]]


@given(
    n_hits=st.integers(1, 4),
    n_sensors=st.integers(1, 3),
    place=st.integers(0, 3),
    roving=st.booleans(),
    by_channel=st.booleans(),
)
def test_any_order_of_hits(tmp_path_factory, n_hits, n_sensors, place, roving, by_channel):
    truth = [[10 * hit + node for node in range(1, n_sensors + 1)] for hit in range(n_hits)]
    struck = [1 + hit * roving for hit in range(n_hits)]
    hits = [[function(gain * Y, gain % 10) for gain in hit] for hit in truth]
    for k, hit in enumerate(hits):
        hit.insert(place, hammer(struck[k], k + 1))
    path = tmp_path_factory.mktemp("order") / "a.uff"
    path.write_text("".join(map("".join, zip(*hits, strict=True) if by_channel else hits)))
    found = read_responses(path)
    assert gains(found) == truth
    assert [hit.force_point for hit in found] == [f"{node}+Z" for node in struck]
    assert [round(hit.force.max() / FORCE.max()) for hit in found] == list(range(1, n_hits + 1))


def test_roving_sensors(save):
    sets = [function(Y, 1), function(2 * Y, 2), hammer(1)]
    hits = read(save(*sets, function(3 * Y, 3), function(4 * Y, 4), hammer(1)))
    assert [hit.points for hit in hits] == [["1+Z", "2+Z", "1+Z"], ["3+Z", "4+Z", "1+Z"]]


@pytest.mark.parametrize("key", ["reference", "case"])
def test_the_file_may_say_which_hit_a_channel_is_of(save, key):
    order = [(1, 7), (1, 8), (2, 8), (2, 7)]
    hits = read(save(*(function((10 * hit + n) * Y, n, **{key: hit}) for n, hit in order)))
    assert gains(hits) == [[71, 72], [81, 82]]
    assert hits[1].force_point == ("8+Z" if key == "reference" else "")


def test_a_reference_to_itself_does_not_part_the_sensors(save):
    assert gains(read(save(*(function(n * Y, n, reference=n) for n in (1, 2))))) == [[1, 2]]


def test_an_incomplete_hit_is_doubted(save):
    with pytest.warns(DataWarning, match="recorded more often"):
        hits = read(save(function(Y, 1), function(2 * Y, 2), function(3 * Y, 1)))
    assert gains(hits) == [[1, 2], [3]]


def test_sensors_that_share_a_node(save):
    (hit,) = read(save(*(function(k * Y, 0, k, entity="tip") for k in (1, 2, 3))))
    assert hit.channels == ["tip +X", "tip +Y", "tip +Z"]
    (hit,) = read(save(function(Y), function(Y, ordinate=(11, "m/s"))))
    assert hit.channels == ["acceleration 1+Z", "velocity 1+Z"]
    (hit,) = read(save(function(Y, 0, 0, label="tip"), function(Y, 0, 0, label="root")))
    assert hit.channels == ["Response tip", "Response root"]


def test_channels_that_start_apart_are_aligned(save):
    with pytest.warns(DataWarning, match="508 samples"):
        (hit,) = read(save(function(Y, 1), function(Y[4:], 2, start=4 * DT)))
    assert_allclose(hit.values, np.c_[Y, Y][4:], atol=1e-5)


@pytest.mark.parametrize("step", [1.13e-3, 1.56e-3, 1 / 1024, 1 / 51200])
def test_the_step_is_as_exact_as_it_is_printed(save, step):
    assert read(save(function(Y, step=step)))[0].dt == step


@pytest.mark.parametrize("ending", ["", "\n", "  \n", "\n\n\n", "\n\x1a", "\x1a", "\0\0"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(("form", "pad"), [(2, 0), (2, 80), (4, 80), (5, 0)])
def test_any_padding_or_ending(save, form, pad, newline, ending):
    text = "".join(function(k * Y[:-1], k, form=form, pad=pad) for k in (1, 2))[:-1] + ending
    (hit,) = read(save(text.replace("\n", newline)))
    assert_allclose(hit.values, np.c_[Y, 2 * Y][:-1], atol=1e-5)


def test_numbers_that_fill_their_fields(save):
    assert_allclose(read(save(function(Y, field="13.6E")))[0].values[:, 0], Y, atol=1e-6)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("even", [0, 1])
def test_what_pyuff_writes(tmp_path, binary, even):
    about = {"type": 58, "binary": binary, "func_type": 1, "rsp_dir": 3, "ref_node": 0}
    about |= {"ref_dir": 0, "x": T, "abscissa_spacing": even, "abscissa_spec_data_type": 17}
    about |= {"ordinate_spec_data_type": 12, "orddenom_spec_data_type": 0}
    file = pytest.importorskip("pyuff").UFF(str(tmp_path / "a.uff"))
    with warnings.catch_warnings(action="ignore"):  # pyuff leaves its file open
        file.write_sets([about | {"rsp_node": k, "data": k * Y} for k in (1, 2)], "add")
    (hit,) = read(tmp_path / "a.uff")
    assert hit.dt == DT
    assert_allclose(hit.values, np.c_[Y, 2 * Y], atol=1e-9)


def test_labels_in_windows_1252(save):
    text = function(Y, step=976.5625, abscissa=(17, "µs"), ordinate=(12, "m/s²"))
    (hit,) = read(save(text, encoding="cp1252"))
    assert (hit.dt, hit.units) == (pytest.approx(DT, rel=1e-12), ["m/s²"])


def test_data_set_164(save):
    inch, pound = 1 / 0.0254, 1 / 4.4482216
    sets = [function(inch * Y, 1, ordinate=(12, "NONE")), function(2 * Y, 2)]
    sets += [
        function(3 * Y, 3, 4, ordinate=(8, "NONE")),
        function(pound * FORCE, ordinate=(13, "")),
    ]
    with pytest.warns(DataWarning, match="converted to SI|hammer"):
        (hit,) = read_responses(save(units(inch, pound), *sets))
    assert (gains([hit]), hit.units, hit.force_unit) == ([[1, 2, 3]], ["m/s²", "g", "rad"], "N")
    assert_allclose(hit.force, FORCE, atol=1e-3)


@pytest.mark.parametrize(
    ("unit", "label"),
    [
        ("[ms]", "NONE"),
        ("(MS)", "NONE"),
        ("mSec", "NONE"),
        ("NONE", "Time [ms]"),
        ("Time (ms)", ""),
    ],
)
def test_spellings_of_the_time_unit(save, unit, label):
    assert read(save(function(Y, step=0.5, abscissa=(17, unit), label=label)))[0].dt == 0.0005


def test_an_unknown_time_unit(save):
    path = save(function(Y, abscissa=(17, "ticks")))
    with pytest.warns(DataWarning, match="unknown time unit 'ticks'"):
        assert read(path)[0].dt == DT


@pytest.mark.parametrize("stated", [4, 8])
def test_doubles_under_a_header_of_singles(tmp_path, stated):
    lines = function(Y).splitlines()[:13]
    lines[1] += f"b{1:6}{2:6}{11:12}{stated * Y.size:12}{0:6}{0:6}{0:12}{0:12}"
    body = "\n".join([*lines, ""]).encode() + Y.astype("<f8").tobytes() + b"    -1\n"
    (tmp_path / "a.uff").write_bytes(body)
    with pytest.warns(DataWarning, match="the size shows double"):
        assert read(tmp_path)[0].values[:, 0].tolist() == Y.tolist()


def test_titles_tell_sensors_at_one_node_from_hits(save):
    def titled(*titles, node=1):
        return [function(k * Y, node, title=title) for k, title in enumerate(titles, 1)]

    with pytest.warns(DataWarning, match="taken for different sensors"):
        (hit,) = read_responses(save(hammer(1), *titled("tip", "root")))
    assert (hit.channels, gains([hit])) == (["1+Z tip", "1+Z root"], [[1, 2]])
    assert gains(read(save(*titled("tip", "root", "tip", "root")))) == [[1, 2], [3, 4]]
    assert gains(read(save(*titled("Hit 1", "Hit 2")))) == [[1], [2]]
    with pytest.warns(DataWarning, match="taken for hits"):
        hits = read(save(*titled("soft", "hard"), *titled("soft", "hard", node=2)))
    assert gains(hits) == [[1, 1], [2, 2]]


def test_the_window_in_data_set_1858(save):
    def qualifiers(window):
        return f"    -1\n  1858\n{1:12}{0:12}{0:12}\n{0:6}{window:6}{0:6}\n    -1\n"

    assert gains(read(save(qualifiers(0), function(Y)))) == [[1]]
    for sets in ([qualifiers(6), function(Y)], [function(Y, title="Window: Exponential")]):
        with pytest.warns(DataWarning, match="exponential window.*damping"):
            read(save(*sets))


OTHERS = {
    "over Hz": function(Y, 2, kind=0, abscissa=(0, "Hz")),
    "over rpm": function(Y, 2, kind=0, abscissa=(19, "rpm")),
    "function type 4": function(Y + 1j, 2, kind=4, form=5, abscissa=(18, "Hz")),
    "function type 7": function(Y, 2, kind=7),
    r"complex 2\+Z": function(Y + 1j, 2, form=6),
    "data set 82": f"    -1\n    82\n{1:10}{2:10}{0:10}\nNONE\n{1:10}{2:10}\n    -1\n",
}


@pytest.mark.parametrize("what", OTHERS)
def test_no_data_set_is_dropped_in_silence(save, what):
    with pytest.warns(DataWarning, match=rf"a\.uff: left out.*{what}"):
        assert gains(read(save(function(Y), OTHERS[what]))) == [[1]]
    with pytest.raises(ReadError, match=f"no time response.*{what}"):
        read(save(OTHERS[what]))
