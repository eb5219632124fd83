from fnmatch import fnmatchcase

from hypothesis import given
from hypothesis import strategies as st

from tickwatch.service.schema.series import matcher


@given(st.lists(st.text("ab*", max_size=5), min_size=1, max_size=30), st.text("ab", max_size=6))
def test_patterns_match_as_a_shell_would(patterns, series):
    assert matcher(patterns)(series) == any(fnmatchcase(series, each) for each in patterns)
