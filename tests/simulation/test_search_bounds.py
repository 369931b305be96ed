"""The bounds of docs/search.md hold, and the thresholds leave room for them."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, chebyshev

from flowjump.systems.thresholds import BENDS, CLEAR, DEGREE, SLOPES

GRID = np.linspace(-1, 1, 2001)


def largest(series, order):
    return abs(series.deriv(order)(GRID)).max()


def tail(order):
    """Return the most that the terms after the series can add to a derivative, in errors."""
    nodes, total = chebyshev.chebpts2(DEGREE + 1), 0
    for k in range(DEGREE + 1, 40):
        term = Chebyshev.basis(k)
        alias = Chebyshev(chebyshev.chebfit(nodes, term(nodes), DEGREE))
        total += (largest(term, order) + largest(alias, order)) / 3 ** (k - 5)
    return total


def test_clear_window_is_out_of_reach_of_the_tail():
    assert tail(0) == pytest.approx(1 / 3)
    assert tail(0) < CLEAR


@pytest.mark.parametrize(("order", "weights", "stated"), [(1, SLOPES, 14), (2, BENDS, 220)])
def test_weights_bound_the_derivatives_of_their_terms(order, weights, stated):
    leading, *others, fifth, sixth = (largest(Chebyshev.basis(k), order) for k in range(order, 7))
    assert weights[:-1] == pytest.approx(np.array(others) / leading)
    assert tail(order) <= stated <= leading * weights[-1] - max(fifth, sixth)
