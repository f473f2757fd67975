"""What the tests of several methods need for their own calculations."""

import numpy as np
from scipy import optimize


def matrix(table):
    return np.column_stack([np.ones(len(table)), table["x"]])


def direct_maximum(log_likelihood, *starts):
    options = {"xatol": 1e-9, "fatol": 1e-11, "maxfev": 5000}
    with np.errstate(all="ignore"):
        found = [
            optimize.minimize(
                lambda t: -log_likelihood(t), s, method="Nelder-Mead", options=options
            )
            for s in starts
        ]
    best = min(found, key=lambda result: result.fun)
    return best.x, -best.fun
