import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from netsim.paths.routes import Routes

PATHS = st.lists(st.lists(st.integers(0, 9), max_size=4), min_size=1, max_size=6)


@given(PATHS, st.lists(st.integers(0, 99), max_size=8))
def test_taken_routes_and_their_totals_equal_those_of_plain_lists(paths, picks):
    rows = np.array(picks, int) % len(paths)
    taken = Routes.from_paths(paths).take(rows)
    assert [taken[i].tolist() for i in range(len(taken))] == [paths[row] for row in rows]
    assert taken.totals(np.arange(10.0)).tolist() == [sum(paths[row]) for row in rows]
