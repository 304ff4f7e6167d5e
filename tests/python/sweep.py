"""The sweep that the files in acquired/ hold."""

import numpy as np

X, Y = np.linspace(-2.4, 2.4, 13), np.linspace(-2, 2, 11)
#: The points that a sweep has when it is cut short.
REACHED = 120


def parity(alpha):
    """Of two coherent states, which no mirror or turn maps onto themselves."""
    first, second = (np.exp(-2 * abs(alpha - beta) ** 2) for beta in (0.6 + 0.2j, -0.1 - 0.7j))
    return 0.7 * first + 0.3 * second


def points(count=None):
    return [(x, y) for x in X for y in Y][:count]


def scattered():
    return np.random.default_rng(0).uniform(-2, 2, (60, 2))
