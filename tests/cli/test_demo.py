"""`demo` and `plugins`."""

import json
import os
import re
import shlex

from streamsc.solvers import registry


def test_the_demo_shows_a_birth_and_its_advice_works(cli):
    out = cli("demo", "--save", "my data").out
    tickets, ours, peer, stream = map(float, re.findall(r"accuracy ([\d.]+)%", out))
    assert tickets > 85
    assert "parcel" in out
    assert ours > peer > 60
    assert stream > 98
    assert out.count("born") == 1
    assert os.listdir() == ["my data"]
    steps = [shlex.split(step) for step in re.findall(r"^  streamsc (.*)", out, re.MULTILINE)]
    shown = {step[0]: cli(*step) for step in steps}
    assert abs(float(shown["evaluate"].out.split()[1].rstrip("%")) - tickets) < 1
    assert "born" in shown["stream"].err


def test_plugins_lists_solvers_and_faults(cli, monkeypatch):
    broken = registry.PluginInfo("[b]mine", "a package", {}, "", "it failed to import")
    listed = [*registry.list_plugins(), broken]
    monkeypatch.setattr(registry, "list_plugins", lambda: listed)
    out = cli("plugins").out
    assert "zero_diagonal=True" in out
    assert re.search(r"\[b\]mine +Unusable: it failed to import", out)
    names = {plugin["name"] for plugin in json.loads(cli("plugins", "--json").out)}
    assert {"ssc", "lrr", "lsr", "[b]mine"} <= names
