"""The field recordings against their reference values: ``python -m benchmarks.ground.field``."""

import sys

from ..common import Table, modes_without_models
from .measured import FIELD, load


def answers_for(name: str) -> tuple[list[list], list]:
    """The answered modes in the range of each reference mode, and those that are no modes."""
    source, answered = FIELD[name], [m for m in modes_without_models(*load(name)) if m.linear]
    matched = [
        [mode for mode in answered if low < mode.linear.frequency < high]
        for low, high, *_ in source.modes
    ]
    false = [m for m in answered if any(a < m.linear.frequency < b for a, b in source.no_modes)]
    return matched, false


if __name__ == "__main__":
    table = Table("Recording", "Reference damping, %", "Verdict", "Hz", "Damping, %")
    for name in sys.argv[1:] or FIELD:
        matched, false = answers_for(name)
        for (low, high, least, most), modes in zip(FIELD[name].modes, matched, strict=True):
            reference = f"{least:g} to {most:g}" if least else ""
            if not modes:
                table.row(name, reference, "doubted", f"{(low + high) / 2:.4g}", "")
            for mode in modes:
                value, band = mode.linear.damping_ratio, mode.linear.damping_band
                damping = f"{100 * value:.3g} ± {100 * (band[1] - value):.2g}"
                table.row(name, reference, mode.verdict, f"{mode.linear.frequency:.4g}", damping)
        for mode in false:
            table.row(name, "no mode", mode.verdict, f"{mode.frequency:.4g}", "")
