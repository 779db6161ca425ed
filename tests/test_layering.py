"""The source has no import circles, and follows the layers of docs/architecture.md."""

import ast
import functools
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = "noisychannel"


def module_name(path, root):
    return ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")


@functools.cache
def import_graph(root):
    """Each module's imports from the package, also inside functions and under TYPE_CHECKING."""
    paths = {module_name(path, root): path for path in (root / PACKAGE).rglob("*.py")}
    graph = {}
    for module, path in paths.items():
        imported = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    imported.add(submodule if submodule in paths else node.module)
        graph[module] = imported & set(paths)
    return graph


def test_there_is_no_import_circle():
    graph = import_graph(ROOT / "src")
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


@pytest.mark.parametrize(
    "way_back",
    [
        "from noisychannel.part.first import name",
        "import noisychannel.part.first",
        "def later():\n    from noisychannel.part import first",
        "if TYPE_CHECKING:\n    from noisychannel.part.first import name",
    ],
)
def test_the_check_finds_every_kind_of_circle(way_back, write, tmp_path):
    write("noisychannel/part/first.py", "from noisychannel.part import second")
    write("noisychannel/part/second.py", way_back)
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(import_graph(tmp_path)).prepare()


def test_each_part_imports_only_from_those_above_it():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    layers = re.findall(r"(?m)^\| (`.*?) \|", page.split("\n## ")[0])
    rank = {name: at for at, row in enumerate(layers) for name in re.findall(r"`(\w+)", row)}
    for module, imported in import_graph(ROOT / "src").items():
        parts = module.split(".")
        if len(parts) > 1 and not parts[1].startswith("_"):
            for other in imported - {PACKAGE}:
                assert rank[other.split(".")[1]] <= rank[parts[1]], (module, other)


def test_no_two_classes_share_a_public_name():
    places = {}
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                places.setdefault(node.name, []).append(path.name)
    assert {name: files for name, files in places.items() if len(files) > 1} == {}
