import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from shared.documents.lines import find_lines
from shared.documents.mistakes import Mistake, UnreadableError
from shared.documents.reading import parse

KEYS = st.sampled_from(["a", "b-c", "/x.y", "[0]", '"', "{", "é", ""])
SIBLINGS = st.recursive(
    KEYS, lambda v: st.lists(v, max_size=3) | st.dictionaries(KEYS, v), max_leaves=4
)


@given(st.lists(st.tuples(KEYS | st.integers(0, 2), SIBLINGS), max_size=4), st.booleans())
def test_a_field_is_found_on_its_line_whatever_stands_around_it(steps, is_yaml):
    tree, mistake = {"needle": 1}, Mistake("needle", "")
    for step, sibling in steps:
        tree = [*[sibling] * step, tree] if type(step) is int else {"before": sibling, step: tree}
        mistake = mistake.within(step)
    text = yaml.safe_dump(tree, sort_keys=False) if is_yaml else json.dumps(tree, indent=1)
    [line] = find_lines(text, is_yaml, [(0, mistake.field)]).values()
    assert "needle" in text.split("\n")[line - 1]


def test_what_is_not_written_out_gets_the_line_of_what_is_around_it():
    text = "---\n---\na: 1\n---\nb: &b {c: 1}\nd:\n  - x\n  - *b\n"
    fields = [(0, "a"), (1, "d[1].c"), (1, "missing")]
    assert list(find_lines(text, True, fields).values()) == [3, 8, 5]


def test_a_repeated_json_key_is_given_its_line():
    with pytest.raises(UnreadableError, match='line 3: the key "b" appears twice'):
        parse(b'[{"a": {"b": 1}, "b": 1},\n{"b": [1, 1],\n"\\u0062": 2}]')


def test_a_number_that_json_lacks_is_given_its_line():
    with pytest.raises(UnreadableError, match="line 2: NaN is not JSON"):
        parse(b'["NaN",\nNaN]')
