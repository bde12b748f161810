"""The directions in which the five packages may import each other."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MAY_IMPORT = {
    "tuning": set(),
    "config": {"tuning"},
    "connectors": {"config", "tuning"},
    "simulators": {"connectors", "config", "tuning"},
    "agent": {"simulators", "connectors", "config", "tuning"},
}

# The parts of agent/, from the faces down. A part imports only those that come after it.
LAYERS = {
    "faces": ("cli", "web", "reports"),
    "uses": ("service", "access", "commissioning", "rehearsal", "offline"),
    "operations": ("__init__", "tuner", "recovery"),
    "experiments and proposals": ("proposals", "experiments"),
    "the plant's door": ("plant",),
    "the journal": ("journal",),
    "time and numbers": ("clock", "wording"),
}


def imports(package):
    """Each file of a package, with each module that it names."""
    for path in (ROOT / package).rglob("*.py"):
        home = ".".join(("loopwright", *path.relative_to(ROOT).parts[:-1]))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), home)
                yield from ((path, f"{module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_those_beneath_it(package):
    ours = {name.split(".")[1] for _, name in imports(package) if name.startswith("loopwright.")}
    assert package in ours
    assert ours <= {package, *MAY_IMPORT[package]}


def test_the_agents_layers_import_one_way():
    order = [part for parts in LAYERS.values() for part in parts]
    upward = [
        (path, name)
        for path, name in imports("agent")
        if name.startswith("loopwright.agent.")
        and order.index(name.split(".")[2])
        < order.index(Path(path.relative_to(ROOT).parts[1]).stem)
    ]
    assert upward == []


def test_the_mathematics_has_no_files_clock_or_event_loop():
    banned = {"asyncio", "time", "datetime", "os", "pathlib", "socket", "sqlite3", "structlog"}
    assert [(path, name) for path, name in imports("tuning") if name.split(".")[0] in banned] == []


def test_only_the_door_writes_to_a_plant():
    def writes(node):
        call = isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
        return call and node.func.attr == "write" and "connector" in ast.unparse(node.func.value)

    writers = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "agent").rglob("*.py")
        if any(map(writes, ast.walk(ast.parse(path.read_text(encoding="utf-8")))))
    }
    assert writers == {"agent/plant/door.py"}


def test_the_slowest_libraries_are_imported_only_when_they_are_needed():
    code = "import sys, loopwright.agent.web, loopwright.agent.offline.fitting; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scipy.linalg" in loaded
    assert not {"scipy.signal", "scipy.stats", "control"} & set(loaded)
