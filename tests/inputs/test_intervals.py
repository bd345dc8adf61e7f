import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from popgen_mcmc.inputs import intervals

pieces = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=8)


def bases(pairs):
    return {at for left, right in pairs for at in range(left, right)}


def as_set(pairs):
    return intervals.merged(*np.reshape(pairs, (-1, 2)).T)


@given(pieces, pieces)
def test_operations_agree_with_sets_of_bases(first, second):
    a, b = as_set(first), as_set(second)
    for result, expected in [
        (intervals.union(a, b), bases(first) | bases(second)),
        (intervals.intersection(a, b), bases(first) & bases(second)),
        (intervals.difference(a, b), bases(first) - bases(second)),
    ]:
        assert bases(result) == expected
        assert (np.diff(result.ravel()) > 0).all()


@given(pieces)
def test_queries_agree_with_a_set_of_bases(pairs):
    at, inside = np.arange(33), bases(pairs)
    assert intervals.contains(as_set(pairs), at).tolist() == [x in inside for x in at]
    before = [sum(base < x for base in inside) for x in at]
    assert intervals.length_before(as_set(pairs), at).tolist() == before
    proper = np.array([pair for pair in pairs if pair[0] < pair[1]], np.int64).reshape(-1, 2)
    breaks, depth = intervals.depth(proper)
    expected = [sum(left <= x < right for left, right in proper) for x in at]
    assert depth[np.searchsorted(breaks, at, "right") - 1].tolist() == expected
