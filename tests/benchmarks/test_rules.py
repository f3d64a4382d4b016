import pkgutil

import pytest

from benchmarks.rules import RULES


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_each_switch_changes_something_that_exists(rule):
    assert pkgutil.resolve_name(f"streamsc.{rule.name}") != rule.off
