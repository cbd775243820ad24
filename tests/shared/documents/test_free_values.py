import json
from typing import Any

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shared.documents.mistakes import InvalidError
from shared.documents.reading import parse, read

scalars = (
    st.none()
    | st.booleans()
    | st.integers(-(10**40), 10**40)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.sampled_from(["1", "1.10", "true", "null", " a ", ""])
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ba1"), inner)
)


@given(values, st.booleans())
def test_a_free_value_keeps_its_types_and_order(value, as_yaml):
    text = json.dumps([value])
    assert json.dumps(read(parse(text.encode(), yaml=as_yaml), Any)) == text


def test_yaml_without_quotes_follows_the_core_schema():
    text = b"[1, 1.5, True, no, 007, 1.2.3, 2024-01-31, ~, '1', !!str 1, !!int '1']"
    expected = [1, 1.5, True, "no", "007", "1.2.3", "2024-01-31", None, "1", "1", 1]
    assert json.dumps(read(parse(text, yaml=True), Any)) == json.dumps(expected)


@pytest.mark.parametrize("value", ["1e999", "9" * 5000, '"\\ud800"'])
def test_what_cannot_be_stored_is_refused_with_its_path(value):
    with pytest.raises(InvalidError, match=r"^a\[1\]: "):
        read(parse(f'{{"a": [0, {value}]}}'.encode()), Any)
