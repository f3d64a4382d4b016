import pkgutil

import pytest

import streamsc
from benchmarks.judge.tasks import Task
from benchmarks.rules import RULES, as_input


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_each_switch_changes_something_that_exists(rule):
    assert pkgutil.resolve_name(f"streamsc.{rule.name}") != rule.off


def test_a_synthetic_table_is_fitted_with_its_codes_as_categories():
    X, _ = Task("latent_classes", 1000).rows(None)
    assert f"Categories: {X.fields.strings[0]}" in str(streamsc.fit(as_input(X)))
