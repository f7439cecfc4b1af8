"""The one table of keywords, and all that is made from it."""

import inspect

import pytest

from hinlri_tf import Stepper, solve, stationary
from hinlri_tf.running.keywords import KEYWORDS, Keywords, names_for
from tests.helpers import command, finish


@pytest.mark.parametrize("taker", [solve, stationary, Stepper])
def test_signatures_and_docstrings_show_each_keyword(taker):
    names, text = names_for(taker.__name__), f"{taker.__doc__}{taker.__init__.__doc__}"
    assert len(names) > 5 and set(names) <= set(inspect.signature(taker).parameters)
    assert all(f"  {name}: {KEYWORDS[name].meaning[:20]}" in text for name in names)


def test_each_keyword_with_a_flag_is_in_the_commands_help():
    _, text, _ = finish(command("solve", "--help"))
    flagged = [name for name, keyword in KEYWORDS.items() if keyword.flag]
    assert [x for x in flagged if f"--{x}:" not in text and f"--[no]{x}:" not in text] == []


def test_a_keyword_of_another_function_is_refused_by_name():
    with pytest.raises(TypeError, match=r"stationary\(\) got an unexpected keyword argument 'dt'"):
        stationary("sech(x)", "kdv", speed=1, dt=0.1)


def test_none_stands_for_the_default_and_other_values_are_checked():
    assert Keywords.of({"snapshots": None, "padding": 2}).snapshots == 2
    with pytest.raises(ValueError, match="padding must be from 1"):
        Keywords.of({"padding": 0.5})
