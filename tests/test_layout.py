"""What `lint-imports` cannot say about the layout."""

import ast
import dataclasses
import re
from pathlib import Path

import pytest

from streamsc import plugin
from streamsc.settings import NAMES
from streamsc_cli import flags

ROOT = Path(__file__).parents[1]


def nodes(folder):
    return [
        n for path in (ROOT / folder).rglob("*.py") for n in ast.walk(ast.parse(path.read_text()))
    ]


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("plugins", {"plugin"}),
        ("cli", {"errors", "jobs", "k_means", "plugin", "report", "settings", "solvers", "words"}),
    ],
)
def test_what_is_imported_from_the_library(folder, allowed):
    found = nodes(folder)
    modules = [node.module for node in found if isinstance(node, ast.ImportFrom)]
    modules += [a.name for node in found if isinstance(node, ast.Import) for a in node.names]
    assert {name.split(".")[1] for name in modules if name.startswith("streamsc.")} == allowed


def test_the_command_line_uses_no_private_name():
    found = nodes("cli")
    names = [
        n.attr for n in found if isinstance(n, ast.Attribute) and ast.unparse(n.value) != "self"
    ]
    names += [a.name for n in found if isinstance(n, ast.ImportFrom) for a in n.names]
    assert {name for name in names if re.match("_[a-z]", name)} == {"_exit", "_asdict"}


def test_every_setting_has_a_flag_and_a_row_in_the_manual():
    given = {field.name for field in dataclasses.fields(flags.Streaming)}
    assert {name.replace("solver_params", "solver_param") for name in NAMES} == given | {"on_event"}
    page = (ROOT / "docs" / "python-api.md").read_text("utf-8")
    assert [name for name in NAMES if not re.search(rf"^\|[^|]*`{name}`", page, re.MULTILINE)] == []


def test_the_manual_maps_every_package_and_lists_what_plugins_get():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    packages = {f"{p.parent.relative_to(ROOT)}/" for p in ROOT.glob("streamsc/*/**/__init__.py")}
    assert set(re.findall(r"`(streamsc/[a-z_/]+/)`", page)) == packages
    page = (ROOT / "docs" / "plugins.md").read_text("utf-8")
    assert [name for name in plugin.__all__ if f"`{name}" not in page] == []


def test_no_pattern_meets_the_possessive_bug_of_early_python_3_11():
    """Debian 12 has 3.11.2, which loses its place when a repeated group fails halfway."""
    sources = "".join(path.read_text() for path in (ROOT / "streamsc").rglob("*.py"))
    endings = re.findall(r"(.{5})\)[*+?]\+", sources)
    assert set(endings) == {"|(?!)"}
