"""Draw the manual's pictures, and print the output that its pages quote.

Name cases on the command line to run only those. `method_figure.py` draws one more.
"""

import base64
import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from common import DATA, chosen
from families import Joint, noisy
from matplotlib import pyplot
from PIL import Image

from skrom._cli import main

DOCS = Path(__file__).resolve().parents[1] / "docs"
# Pixels: the part of a mode's picture that holds its two curves
CURVES_HEIGHT = 320


def store(source, name, height=None):
    """With a palette, which makes it a third of the size."""
    image = Image.open(source).convert("RGB")
    image = image.crop((0, 0, image.width, height or image.height))
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(DOCS / "pictures" / name, optimize=True)


def in_report(description):
    report = Path("skrom-results/report.html").read_text(encoding="utf-8")
    (content,) = re.findall(f'base64,([^"]+)" alt="{description}"', report)
    return io.BytesIO(base64.b64decode(content))


def plot_of(page):
    """What the first block of Python on this page draws."""
    text = (DOCS / page).read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", text, re.S)[0], {})
    pyplot.gcf().savefig(picture := io.BytesIO(), dpi=100)
    pyplot.close("all")
    return picture


def first_analysis():
    Path("hits").mkdir()
    shutil.copy(DATA / "measured" / "bolted_beam_hammer.mat", "hits/beam.mat")
    main(["info", "hits"])
    main(["backbone", "hits"])
    numbers, hertz = np.loadtxt(
        "skrom-results/modes.csv", delimiter=",", skiprows=1, usecols=(0, 2)
    ).T
    picture = f"skrom-results/mode-{numbers[np.abs(hertz - 80).argmin()]:.0f}.png"
    store(picture, "bolted-beam.png", CURVES_HEIGHT)
    store(picture, "checks.png")
    store(in_report("The first recording and its spectrum"), "signal.png")
    store(in_report("A decay, its residual and its modes"), "residual.png")


def forced_response():
    store(plot_of("forced-response.md"), "forced-response.png")


def limit_cycle():
    store(plot_of("limit-cycles.md"), "limit-cycle.png")


def comparison():
    rng = np.random.default_rng(0)
    for folder, torque in (("before", Joint.values[-1]), ("after", Joint.values[0])):
        Path(folder).mkdir()
        for k, x in enumerate(noisy(Joint(torque).signals(rng), rng, 0.02)):
            table = np.column_stack([Joint.dt * np.arange(len(x)), x])
            np.savetxt(f"{folder}/hit{k}.csv", table, delimiter=",", header="time,tip", comments="")
    main(["compare", "before", "after"])
    store("skrom-comparison/mode-1.png", "comparison.png")


if __name__ == "__main__":
    for case in chosen(first_analysis, forced_response, limit_cycle, comparison):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            case()
