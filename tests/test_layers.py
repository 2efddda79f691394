"""Each part of the package imports only from those before it."""

import ast
from pathlib import Path

import sbi_ray

LAYERS = [
    {"version", "errors", "redaction", "validation", "core"},
    {"numerics"},
    {"designs"},
    {"simulation"},
    {"inference"},
    {"storage"},
    {"logs"},
    {"calibration"},
    {"request", "local"},
    {"planner"},
    {"fleet"},
    {"report"},
    {"waiting"},
    {"api", "cli", "__init__", "__main__"},
]
RANKS = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
LIBRARY_HOMES = {"ray": {"fleet"}, "boto3": {"storage"}, "numba": {"numerics"}}


def test_imports_go_one_way():
    package, wrong = Path(sbi_ray.__file__).parent, []
    for source in package.rglob("*.py"):
        part = source.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                library, *inside = (getattr(node, "module", None) or node.names[0].name).split(".")
                upwards = library == "sbi_ray" and inside and RANKS[inside[0]] > RANKS[part]
                if upwards or part not in LIBRARY_HOMES.get(library, {part}):
                    wrong.append(f"{source.name}:{node.lineno}")
    assert not wrong
