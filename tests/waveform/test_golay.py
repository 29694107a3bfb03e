import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness import InputError, aperiodic_correlation, boolean_function, davis_jedwab_pair
from harness.waveform.golay import is_golay_pair


@st.composite
def parameters(draw):
    count, q = draw(st.integers(1, 8)), 2 * draw(st.integers(1, 40))
    values = draw(st.lists(st.integers(-q, 2 * q), min_size=count + 2, max_size=count + 2))
    return draw(st.permutations(range(1, count + 1))), values[2:], values[0], values[1], q


@given(parameters())
def test_sidelobes_cancel_over_any_even_q(drawn):
    pair, q = davis_jedwab_pair(*drawn), drawn[-1]
    length = 2 ** len(drawn[0])
    total = sum(aperiodic_correlation(s, s) for s in np.exp(2j * np.pi * np.array(pair) / q))
    assert np.abs(total - 2 * length * (np.arange(1 - length, length) == 0)).max() < 1e-9
    assert 0 <= np.min(pair) <= np.max(pair) < q
    assert is_golay_pair(*pair, q)


@given(parameters())
def test_one_wrong_end_symbol_breaks_a_pair(drawn):
    first, second = davis_jedwab_pair(*drawn)
    first[0] += 1
    assert not is_golay_pair(first, second, drawn[-1])


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ([(1, [])], "11111111"),
        ([(1, [1])], "01010101"),
        ([(1, [3])], "00001111"),
        ([(1, [1, 3]), (1, [])], "11111010"),
    ],
)
def test_the_papers_example_1(terms, expected):
    assert "".join(map(str, boolean_function(terms, 3))) == expected


def test_a_function_over_z4():
    assert boolean_function([(2, [1, 2]), (3, [2]), (10**30 + 1, [])], 2, 4).tolist() == [
        1,
        1,
        0,
        2,
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: davis_jedwab_pair([1, 2], [0, 0], q=3), "must be even"),
        (lambda: davis_jedwab_pair([1, 2], [0, 0], q=10**30), "from 2 to"),
        (lambda: davis_jedwab_pair([0, 1], [0, 0]), "each of 1 to 2"),
        (lambda: davis_jedwab_pair([], []), "permutation"),
        (lambda: davis_jedwab_pair([1, 2], [0]), "give 2 coefficients"),
        (lambda: boolean_function([(1, [4])], 3), "from 1 to 3"),
        (lambda: boolean_function([], 60), "at most 20"),
    ],
)
def test_refuses(call, message):
    with pytest.raises(InputError, match=message):
        call()
