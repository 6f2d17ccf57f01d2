"""Exact interventional Shapley values of a sum of products, with one factor for each term.

A set of terms is worth the sum over the products of the new row's factors in the set, times the
background's mean of the factors outside it. Arrays of factors are (term, product, row).
"""

import math

import numpy as np

MAX_CELLS = 2**21


def _by_set(factors: np.ndarray) -> np.ndarray:
    """For each set of terms, numbered by its bits, the product of their factors."""
    found = np.ones((2 ** len(factors), *factors.shape[1:]))
    for k, own in enumerate(factors):
        np.multiply(found[: 2**k], own, out=found[2**k : 2 ** (k + 1)])
    return found


def _parts(factors: np.ndarray) -> list[slice]:
    size = max(1, MAX_CELLS // (2 ** len(factors) * factors.shape[1]))
    return [slice(start, start + size) for start in range(0, factors.shape[2], size)]


def summed(factors: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Of the background's rows, as (product, set): the factors of the terms outside each set."""
    return np.asarray(sum(_by_set(factors[..., at]) @ share[at] for at in _parts(factors)))[::-1].T


def values(factors: np.ndarray, table: np.ndarray) -> np.ndarray:
    """As (term, row). `table` is from `summed`, times each product's coefficient."""
    count = len(factors)
    members = np.arange(2**count) >> np.arange(count)[:, None] & 1
    weights = np.array([1 / (count * math.comb(count - 1, k)) for k in range(count)] + [0])
    sizes = members.sum(axis=0)
    signs = np.where(members, weights[sizes - 1], -weights[sizes])
    worths = [np.einsum("spr,ps->sr", _by_set(factors[..., at]), table) for at in _parts(factors)]
    return signs @ np.hstack(worths)
