"""Imports point one way. (Ruff's SLF rule keeps objects' private names private.)"""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import sklearn_leximax

ROOT = Path(sklearn_leximax.__file__).parent
# Each part may import those below it. Whatever is not listed stands above them all.
LAYERS = [
    "_steps.draw",
    "_steps.rules",
    "_steps.select",
    "_steps.inputs",
    "_steps.backend",
    "_steps.on_dask",
    "_steps.in_memory",
    "_steps.fit",
    "_steps.within",
    "_steps.groups",
    "_solver",
    "rounding",
    "_data",
    "_utils",
]
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.rglob("*.py")
}


def imports(module):
    """Return the package's modules that one imports, inside its functions too."""
    path, found = MODULES[module], set()
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{source}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else source for name in names}
    return found & MODULES.keys()


GRAPH = {module: imports(module) for module in MODULES}
EDGES = [(module, used) for module in GRAPH for used in GRAPH[module]]


def part(module):
    _, top, inner, *_ = *module.split("."), "", ""
    return f"{top}.{inner}" if top == "_steps" else top


def test_imports_point_down():
    depth = {name: place for place, name in enumerate(LAYERS)}
    assert depth.keys() <= set(map(part, GRAPH))
    assert [
        (module, used)
        for module, used in EDGES
        if depth.get(part(used), -1) < depth.get(part(module), -1)
    ] == []


def test_there_is_no_cycle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_the_solver_is_reached_through_its_interface():
    outside = {
        used for module, used in EDGES if part(module) != "_solver" == part(used)
    }
    assert outside == {"sklearn_leximax._solver"}


def test_one_module_chooses_dask():
    users = {one for one, used in EDGES if part(one) != "_steps.on_dask" == part(used)}
    assert users == {"sklearn_leximax._steps.backend"}
