"""The manual's examples run, its links and flags exist, and public docstrings are complete."""

import ast
import builtins
import doctest
import inspect
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import streamsc
from streamsc import dask, plugin, sklearn, testing
from streamsc.jobs.files import write_columns
from streamsc_cli.app import COMMANDS, invoke
from streamsc_cli.demo_tickets import tickets

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES.append(ROOT / "plugins" / "example" / "README.md")
# A page for each kind of data. Its first commands run on the files that its examples write.
KINDS = {"embeddings.md", "text.md", "logs.md", "tables.md", "sensors.md"}
# What plugins subclass, and plain records. The manual describes these member by member.
CONTRACTS = {"Delivery", "Feed", "FeedOptions", "Reject", "Solver", "Tally"}
# Its example needs PySpark, so tests/scale_out/test_spark.py stands in.
NOT_RUN = {"streamsc.Model.spark_schema"}


def examples(page, language="python"):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


@pytest.fixture
def demo_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_columns("demo/tickets.csv", tickets())


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples_run(page, demo_folder):
    Path("example.py").write_text(code := "\n".join(examples(page)), "utf-8")
    # A plugin stays registered and workers import the script, so these get a process of their own.
    if "streamsc.register(" in code or "__main__" in code:
        run = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
    else:
        runpy.run_path("example.py")
    if page.name in KINDS:
        for command in examples(page, "sh")[0].splitlines():
            assert invoke(shlex.split(command)[1:]) == 0, command


def test_the_tutorial_s_alerts_take_under_20_lines(demo_folder, capsys):
    code = examples(ROOT / "docs" / "tutorial.md")[0]
    exec(code, {})
    new, growing = capsys.readouterr().out.splitlines()
    assert re.search(r"born on 2026-04-1[0-4].*voucher", new)
    assert re.search(r"growing on 2026-04-2.*(size|exchange)", growing)
    assert Path("trends.png").stat().st_size > 10_000
    assert len(code.splitlines()) < 20


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_links_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [p.name for p in (ROOT / "docs").glob("*.md") if f"(docs/{p.name})" not in readme] == []


def test_the_manual_names_only_flags_that_exist(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    for command in COMMANDS:
        assert invoke([command, "--help"]) == 0
    flag = r"(?<![\w-])--[a-z][a-z-]+"
    text = "".join(page.read_text("utf-8") for page in PAGES)
    text = re.sub(r"python -m benchmarks.*|ruff format --check", "", text)
    assert set(re.findall(flag, text)) - set(re.findall(flag, capsys.readouterr().out)) == set()


def public():
    """Each public function and class, and the members that streamsc gives those classes."""
    for module in (streamsc, dask, plugin, sklearn, testing):
        for name in sorted(set(module.__all__) - CONTRACTS):
            own, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(own):
                yield path, own
            elif inspect.isclass(own) and is_ours(own) and not issubclass(own, Exception):
                yield path, own
                yield from ((f"{path}.{n}", member) for n, member in members(own))


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("streamsc.")


def members(kind):
    for name, member in inspect.getmembers(kind):
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if inspect.isroutine(function) and is_ours(function) and not name.startswith("_"):
            yield name, member


PUBLIC = dict(public())
CALLABLE = [name for name, own in PUBLIC.items() if callable(own)]


def sections(own):
    parts = re.split(r"^(\w+)\n-+\n", inspect.cleandoc(own.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def test_every_public_name_has_a_docstring():
    assert {"streamsc.Model.levels", "streamsc.sklearn.SubspaceClustering.fit"} < PUBLIC.keys()
    assert [name for name, own in PUBLIC.items() if not own.__doc__] == []


@pytest.mark.parametrize("name", CALLABLE)
def test_a_docstring_has_parameters_a_result_and_an_example(name):
    own = PUBLIC[name]
    found, signature = sections(own), inspect.signature(own)
    heads = re.findall(r"^(\S.*)\n {4}\S", found.get("Parameters", ""), re.MULTILINE)
    described = [word for head in heads for word in re.findall(r"\w+", head)]
    assert sorted(described) == sorted(
        p for p in signature.parameters if p != "self" and p[0] != "_"
    )
    gives = not inspect.isclass(own) and signature.return_annotation not in (None, "None")
    assert bool(found.keys() & {"Returns", "Yields"}) == gives

    # pytest runs the example among its module's names, which a reader does not have.
    steps = doctest.DocTestParser().get_examples(found["Examples"])
    code = "".join(step.source for step in steps if not step.options.get(doctest.SKIP))
    assert bool(code) == (name not in NOT_RUN)
    assert not undefined(code)
    assert not re.search(r"default_rng\(\)|make_blobs\((?!.*random_state=)", code)


def undefined(code):
    nodes = list(ast.walk(ast.parse(code)))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    known = {node.id for node in names if isinstance(node.ctx, ast.Store)} | set(dir(builtins))
    for node in nodes:
        if isinstance(node, ast.alias):
            known.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            known.add(node.name)
        elif isinstance(node, ast.arg):
            known.add(node.arg)
    return {node.id for node in names} - known
