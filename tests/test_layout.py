"""Imports run one way, from the command line down to the mathematics."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import skrom

ROOT = Path(skrom.__file__).parent
# Each layer may import those before it.
LAYERS = [
    "_typing",
    "_public",
    "_messages",
    "exceptions",
    "_mathematics",
    "_foliation",
    "_signal",
    "_data",
    "_plots",
    "_results",
    "_forcing",
    "_decays",
    "_families",
    "_inputs",
    "_estimators",
    "_analysis",
    "equations",
    "datasets",
    "io",
    "_cli",
    "__main__",
]
MODULES = {
    ".".join(("skrom", *path.relative_to(ROOT).with_suffix("").parts)): path
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imported_by(module):
    """Imports inside functions and those for type checkers count too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for alias in node.names:
                member = f"{base}.{alias.name}"
                options = (member, f"{member}.__init__", base, f"{base}.__init__")
                yield from [name for name in options if name in MODULES][:1]


def layer_of(module):
    (position,) = (k for k, name in enumerate(LAYERS) if f"{module}.".startswith(f"skrom.{name}."))
    return position


def test_no_module_imports_a_higher_layer():
    pairs = [(module, other) for module in MODULES for other in imported_by(module)]
    assert len(pairs) > 200
    assert [pair for pair in pairs if layer_of(pair[0]) < layer_of(pair[1])] == []


def test_no_modules_import_each_other_in_a_circle():
    order = TopologicalSorter({module: imported_by(module) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)
