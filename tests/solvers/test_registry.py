import dataclasses
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import pytest

import streamsc
from streamsc.errors import SettingError, SolverError, StreamscWarning
from streamsc.solvers import registry
from streamsc.solvers.registry import list_plugins, resolve, search_candidates
from streamsc_solvers.lsr import LSR

GOOD = '''
import dataclasses, streamsc

@dataclasses.dataclass(frozen=True)
class Mine(streamsc.Solver):
    """One line.

    And more."""
    name = "NAME"
    lam: "float" = 0.1
    def represent(self, X):
        return X @ X.T
    @classmethod
    def candidates(cls):
        return [cls(1.0), cls(2.0)]

@streamsc.hookimpl
def streamsc_register_solvers():
    return [Mine]
'''


@dataclasses.dataclass(frozen=True)
class Typed(streamsc.Solver):
    name = "typed"
    count: int = 1
    lam: float | None = 1.0
    fast: bool = True
    mode: Literal["a", "b"] = "a"
    either: str | int = "x"

    def __post_init__(self):
        if self.count < 0:
            raise ValueError("count is negative")

    def represent(self, X):
        return X @ X.T


def offering(*kinds):
    def streamsc_register_solvers():
        return kinds

    plugin = types.ModuleType("offering")
    plugin.streamsc_register_solvers = streamsc.hookimpl(streamsc_register_solvers)
    return plugin


def renamed(name):
    return type(name.title(), (Typed,), {"name": name})


@pytest.fixture(autouse=True)
def empty_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a distribution with one entry point, as an installer would."""
    modules = []

    def install(module, name, source=GOOD):
        (tmp_path / f"{module}.py").write_text(source.replace("NAME", name))
        info = tmp_path / f"{module}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[streamsc]\n{name} = {module}\n")
        modules.append(module)
        monkeypatch.syspath_prepend(tmp_path)
        registry._discover.cache_clear()

    yield install
    registry._discover.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


def problems():
    return {info.origin.split()[0]: info.problem for info in list_plugins() if info.problem}


@pytest.mark.parametrize(
    ("key", "given", "expected"),
    [
        ("count", "3", 3),
        ("count", 3.0, 3),
        ("lam", "1e-2", 0.01),
        ("lam", 2, 2.0),
        ("lam", "None", None),
        ("fast", "False", False),
        ("mode", "b", "b"),
        ("either", "3", 3),
        ("either", "three", "three"),
    ],
)
def test_values_take_the_type_of_their_field(key, given, expected):
    value = getattr(resolve(Typed(), {key: given}), key)
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("solver", "params", "message"),
    [
        ("lsq", None, "unknown solver 'lsq'; use one of .*lsr"),
        (LSR, None, "an instance"),
        ("lsr", "lam=1", "not a mapping"),
        ("lsr", {"lamda": 1}, "no parameter 'lamda'; use one of lam, zero_diagonal"),
        ("lsr", {"lam": "big"}, "lam='big'; give a number or none"),
        ("lsr", {"lam": "-1"}, "lam=-1.0; give a finite number above 0"),
        (Typed(), {"count": "2.5"}, "count='2.5'; give a whole number"),
        (Typed(), {"count": 2.5}, "a whole number"),
        (Typed(), {"lam": True}, "a number"),
        (Typed(), {"fast": "flase"}, "true or false"),
        (Typed(), {"mode": "c"}, "'a' or 'b'"),
        (Typed(), {"count": -1}, "'typed' refuses count=-1: count is negative"),
    ],
)
def test_a_bad_setting_is_named_with_its_remedy(solver, params, message):
    with pytest.raises(SettingError, match=message):
        resolve(solver, params)


def test_an_installed_plugin_is_listed_and_resolved(install):
    install("good_plugin", "mine")
    assert resolve("mine", {"lam": "3"}).lam == 3.0
    expected = ("mine", "good_plugin (good_plugin)", {"lam": 0.1}, "One line.", None)
    assert expected in map(dataclasses.astuple, list_plugins())


def test_plugins_join_the_search_only_by_name(install):
    before = search_candidates()
    install("good_plugin", "mine")
    streamsc.register(offering(Typed))
    assert search_candidates() == before
    assert resolve("lsr") == LSR()
    assert "good_plugin" not in sys.modules
    mine = [resolve("mine", {"lam": lam}) for lam in (1, 2)]
    assert search_candidates(["mine", "typed", "mine"]) == [*before, *mine, Typed()]


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        ("import no_such_module", "failed to import: ModuleNotFoundError"),
        ("raise SystemExit(1)", "failed to import: SystemExit"),
        ("def (", "SyntaxError"),
        (GOOD.replace("register_solvers", "register_solver"), "unknown hook"),
        (GOOD.replace("@streamsc.hookimpl", ""), "has no hook"),
        (GOOD.replace("register_solvers()", "register_solvers(x)"), "hookspec"),
        (GOOD.replace("return [Mine]", "raise KeyError('k')"), "raised KeyError"),
        (GOOD.replace("return [Mine]", "pass"), "returned no solver"),
        (GOOD.replace("[Mine]", "[Mine()]"), "offer the class itself"),
        (GOOD.replace("@dataclasses.dataclass(frozen=True)", ""), "not a dataclass"),
        (GOOD.replace("def represent", "def repressent"), "abstract"),
    ],
    ids=range(11),
)
def test_a_faulty_plugin_is_named_and_harms_no_other(install, source, problem):
    install("a_bad_plugin", "bad", source)
    install("good_plugin", "mine")
    assert problem in problems()["a_bad_plugin"]
    with pytest.raises(SolverError, match=f"'bad' from a_bad_plugin.*{problem}"):
        resolve("bad")
    with pytest.raises(SettingError, match=r"did not load: .*bad from a_bad_plugin"):
        resolve("other")
    assert resolve("mine").lam == 0.1
    assert resolve("lsr") == LSR()


def test_a_stranger_never_displaces_a_bundled_solver(install):
    install("a_usurper", "lsr")
    assert "'lsr' is taken by streamsc" in problems()["a_usurper"]
    with pytest.raises(SolverError, match="'lsr' is taken by streamsc"):
        streamsc.register(offering(Typed, renamed("lsr")))
    assert resolve("lsr") == LSR()
    with pytest.raises(SettingError, match="unknown solver 'typed'"):
        resolve("typed")


def test_a_clash_between_strangers_is_never_silent(install):
    install("second_plugin", "mine")
    install("first_plugin", "mine")
    with pytest.warns(StreamscWarning, match="first_plugin.*second_plugin"):
        assert type(resolve("mine")).__module__ == "first_plugin"
    assert "taken by first_plugin" in problems()["second_plugin"]


def test_a_class_defined_again_replaces_itself():
    streamsc.register(renamed("mine"))
    streamsc.register(again := renamed("mine"))
    assert type(resolve("mine")) is again
    with pytest.raises(SolverError, match="'mine' is taken"):
        streamsc.register(type("Other", (again,), {}))


def test_threads_register_and_resolve_at_once():
    def work(name):
        streamsc.register(renamed(name))
        list_plugins()
        return resolve(name).name

    registry._discover.cache_clear()
    names = [f"s{i}" for i in range(40)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, names)) == names
    assert set(names) <= {info.name for info in list_plugins()}
