"""Draw the picture of docs/how-it-works.md."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from common import quietly
from matplotlib.figure import Figure

from skrom import InvariantFoliation, LocalFoliation
from skrom.datasets import make_caricature

ARROW = {"arrowstyle": "->", "color": "k", "shrinkA": 4, "shrinkB": 4}


def draw_leaves(axes, model, through):
    x, y = np.meshgrid(np.linspace(0.12, 0.53, 80), np.linspace(-0.2, 0.2, 60))
    z = np.asarray(model.transform(np.column_stack([x.ravel(), y.ravel()]))).reshape(x.shape)
    levels = np.sort(np.ravel(model.transform(through)))
    axes.contour(x, y, z, levels, colors="C0", linestyles="-", linewidths=1)
    axes.set(xlim=(0.12, 0.53), ylim=(-0.2, 0.2), xticks=[], yticks=[], xlabel="x₁", ylabel="x₂")


def draw_geometry(left, middle):
    data = make_caricature(random_state=0)
    model = LocalFoliation(InvariantFoliation(eigenvalue=0.9))
    quietly(lambda: model.fit(data.X))
    orbits = [data.system.decode([[0.42, 0.27], [0.42, -0.06]])]
    for _ in range(8):
        orbits.append(data.system.map(orbits[-1]))
    orbits = np.array(orbits)

    draw_leaves(left, model, orbits[:, 0])
    for orbit in orbits.swapaxes(0, 1):
        left.plot(*orbit.T, "ko", markersize=4)
        for here, there in pairwise(orbit):
            left.annotate("", there, here, arrowprops=ARROW)
    left.set_title("Foliation: two decays, the same leaves")

    draw_leaves(middle, model, orbits[:, 0])
    feet = np.asarray(model.inverse_transform(model.transform(orbits[:, 0])))
    z = np.linspace(*np.quantile(model.transform(np.vstack(data.X)), [0.005, 0.995]), 100)
    middle.plot(*model.inverse_transform(z[:, None]).T, "C1", linewidth=2)
    middle.plot(*orbits[:, 0].T, "ko", markersize=4, label="x")
    middle.plot(*feet.T, "C1o", label="W(U(x))")
    middle.legend(loc="upper left", framealpha=1)
    middle.set_title("Decoder: each leaf's point on the manifold")


def draw_correction(axes):
    """The decoder of Szalai 2023, section 3, whose phase correction has a closed form."""

    def decode(z):
        return z.real - z.real**3 / 4, z.imag + z.real**3 / 2

    r, root = np.linspace(0, 1.1, 100)[:, None], np.sqrt(19)
    gamma = -2 / root * (np.arctan((15 * r**2 - 8) / (8 * root)) + np.arctan(1 / root))
    rays = np.exp(2j * np.pi * np.arange(8) / 8)
    circles = np.outer(np.exp(2j * np.pi * np.linspace(0, 1, 200)), np.linspace(0.275, 1.1, 4))
    for z, style, label in (
        (circles, "C1-", "equal r"),
        (r * rays, "k:", "equal θ"),
        (r * rays * np.exp(1j * gamma), "k-", "equal phase"),
    ):
        axes.plot(*decode(z), style, linewidth=1.2)[0].set_label(label)
    axes.set(xlim=(-1.6, 0.9), xticks=[], yticks=[], xlabel="x₁", ylabel="x₂")
    axes.set_title("Correction: amplitude and phase")
    axes.legend(loc="upper left")


if __name__ == "__main__":
    figure = Figure(figsize=(12.5, 3.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    draw_geometry(left, middle)
    draw_correction(right)
    figure.savefig(Path(__file__).parents[1] / "docs" / "pictures" / "how-it-works.png", dpi=90)
