import re
from pathlib import Path

import pytest

import kamdyn as kd
from tests import interface


def test_nothing_that_was_public_has_changed():
    assert interface.breaks(interface.recorded(), interface.current()) == []


def test_nothing_is_public_by_accident():
    assert interface.current() == interface.recorded(), "if meant, run python -m tests.interface"


def test_every_public_name_is_documented():
    page = (Path(__file__).parents[1] / "docs" / "interface.md").read_text("utf-8")
    names = set(kd.__all__) - {"__version__"}
    assert names | set(kd.plot.__all__) <= set(re.findall(r"`(\w+)`", page))
    assert [name for name in names if not getattr(kd, name).__doc__] == []


@pytest.mark.parametrize(
    ("new", "safe"),
    [
        ("(a, b=1, *, c=2, d=3)", True),
        ("(a=0, b=1, c=2)", True),
        ("(a, *, b=1, c=2)", False),
        ("(a, b=2, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(a, b=1)", False),
        ("", False),
    ],
)
def test_the_record_tells_an_addition_from_a_break(new, safe):
    assert interface.accepts_all_calls("(a, b=1, *, c=2)", new) == safe
