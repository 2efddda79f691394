"""Each part of the package imports only from those before it, and so do its largest's folders."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sbi_ray

LAYERS = [
    {"version", "errors", "redaction", "validation", "read_options", "core"},
    {"numerics"},
    {"designs"},
    {"simulation"},
    {"inference"},
    {"storage"},
    {"logs"},
    {"calibration"},
    {"request", "local"},
    {"planner"},
    {"report"},
    {"fleet"},
    {"waiting"},
    {"api", "cli", "__init__", "__main__"},
]
RANKS = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
# Within a part, in the same way. Modules that are not listed are held only to have no cycle.
FOLDERS = {
    "inference": [
        *("settings", "model", "baselines", "diagnostics"),
        *("testing", "search", "analysis", "results"),
    ],
    "logs": [
        "sources",
        "detect",
        "reduce",
        "events",
        "repair",
        "checks",
        "building",
        "clustering",
        "maturing",
        "segmenting",
        "combining",
    ],
}
LIBRARY_HOMES = {"ray": {"fleet"}, "boto3": {"storage"}, "numba": {"numerics"}}
PACKAGE = Path(sbi_ray.__file__).parent
SOURCES = sorted(source.relative_to(PACKAGE) for source in PACKAGE.rglob("*.py"))


def part_of(source):
    return source.parts[0].removesuffix(".py")


def names_used(source, text):
    """The line and the full dotted name of each import, and of each use of `sbi_ray.name`."""
    nodes, package = list(ast.walk(ast.parse(text))), ".".join(["sbi_ray", *source.parts[:-1]])
    aliases = (node for node in nodes if isinstance(node, ast.alias) and node.name == "sbi_ray")
    roots = {"sbi_ray", *(alias.asname for alias in aliases if alias.asname)}
    for node in nodes:
        match node:
            case ast.Import(names=names):
                yield from ((node.lineno, alias.name) for alias in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                origin = resolve_name("." * level + (module or ""), package)
                yield from ((node.lineno, f"{origin}.{alias.name}") for alias in names)
            case ast.Attribute(value=ast.Name(id=root), attr=name) if root in roots:
                if name != "__file__":
                    yield node.lineno, f"sbi_ray.{name}"


def forbidden(source, text):
    part = part_of(source)
    for line, name in names_used(source, text):
        library, *inside = name.split(".")
        if library == "sbi_ray" and inside:
            # What is not a part is one of the public names, which `__init__` holds.
            allowed = RANKS.get(inside[0], RANKS["__init__"]) <= RANKS[part]
        else:
            allowed = part in LIBRARY_HOMES.get(library, {part})
        if not allowed:
            yield f"{source}:{line} uses {name}"


def test_every_part_is_in_one_layer():
    listed = [part for layer in LAYERS for part in layer]
    assert sorted(listed) == sorted({part_of(source) for source in SOURCES})


def test_imports_go_one_way():
    texts = {source: (PACKAGE / source).read_text(encoding="utf-8") for source in SOURCES}
    assert [one for source, text in texts.items() for one in forbidden(source, text)] == []


def imports_within(part):
    """Each importing module and what it imports, as paths of names below the part."""
    for source in SOURCES:
        if part_of(source) == part:
            for _, name in names_used(source, (PACKAGE / source).read_text(encoding="utf-8")):
                if name.startswith(f"sbi_ray.{part}."):
                    yield source.with_suffix("").parts[1:], tuple(name.split(".")[2:])


@pytest.mark.parametrize("part", FOLDERS)
def test_a_parts_folders_import_only_from_those_before_them(part):
    ranks = {folder: rank for rank, folder in enumerate(FOLDERS[part])}
    assert {
        source.parts[1] for source in SOURCES if source.parts[0] == part and len(source.parts) > 2
    } <= set(ranks)
    upwards = [
        (module, name)
        for module, name in imports_within(part)
        if ranks.get(name[0], -1) > ranks.get(module[0], len(ranks))
    ]
    assert upwards == []


@pytest.mark.parametrize("part", FOLDERS)
def test_no_modules_or_folders_of_a_part_import_each_other(part):
    needs = defaultdict(set)
    for module, name in imports_within(part):
        # An import counts between the two siblings at which the paths part.
        depth = next(
            at for at, pair in enumerate(zip(module, name, strict=False)) if pair[0] != pair[1]
        )
        needs[module[: depth + 1]].add(name[: depth + 1])
    assert list(TopologicalSorter(needs).static_order())  # it raises at a cycle


@pytest.mark.parametrize(
    "text",
    [
        "from sbi_ray import cli",
        "from sbi_ray import errors, cli",
        "from sbi_ray import analyze",
        "from sbi_ray.cli import main",
        "import sbi_ray.cli",
        "import os, sbi_ray.cli as commands",
        "import sbi_ray; sbi_ray.analyze()",
        "import sbi_ray as top; top.analyze()",
        "from .. import cli",
        "from ..cli.options import x",
        "def later(): import os, ray",
        "from numba.core import caching",
    ],
)
def test_each_way_of_importing_is_seen(text):
    assert list(forbidden(Path("storage/store.py"), text))
