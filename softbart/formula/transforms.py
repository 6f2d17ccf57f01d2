"""Undoing the transform of a response such as ``log(y + 1)``."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .expressions import Expression

N_NODES = 24  # of Gauss-Hermite quadrature


class Step(NamedTuple):
    undo: Callable[[np.ndarray], np.ndarray]
    is_affine: bool = False
    rate: float = 0.0  # if it is exp(rate * x)


def _exponential(rate: float) -> Step:
    return Step(lambda x: np.exp(np.minimum(rate * x, 700)), rate=rate)


def _power(exponent: float) -> Step:
    """A value below zero is no root of anything, and counts as zero."""
    return Step(lambda x: np.maximum(x, 0) ** exponent)


_FUNCTIONS: dict[str, list[Step]] = {
    "I": [],
    "log": [_exponential(1)],
    "log2": [_exponential(np.log(2))],
    "log10": [_exponential(np.log(10))],
    "log1p": [_exponential(1), Step(lambda x: x - 1, True)],
    "sqrt": [_power(2)],
    "cbrt": [Step(lambda x: x**3)],
    **{name: [Step(special.expit)] for name in ("logit", "qlogis")},
    **{name: [Step(np.sinh)] for name in ("asinh", "arcsinh")},
    **{name: [Step(np.tanh)] for name in ("atanh", "arctanh")},
    **{n: [Step(lambda x: np.sin(np.clip(x, -np.pi / 2, np.pi / 2)))] for n in ("asin", "arcsin")},
}


@dataclass(frozen=True)
class Inverse:
    """A monotone map from the transformed response back to its column."""

    variable: str
    steps: list[Step]

    @classmethod
    def of(cls, response: Expression) -> "Inverse":
        steps: list[Step] = []
        node = response.tree
        while node is not None and not isinstance(node, ast.Name):
            found = _outermost(response, node) if len(response.variables) == 1 else None
            if found is None:
                raise ValueError(
                    f'kind="original" cannot undo {response.name!r}. It knows logs, roots, '
                    "positive powers, logit, asinh and arithmetic with constants, of one column. "
                    'Transform predict_draws(kind="response") back yourself.'
                )
            steps, node = steps + found[0], found[1]
        return cls(response.variables[0], steps)

    @property
    def is_affine(self) -> bool:
        return all(step.is_affine for step in self.steps)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        for step in self.steps:
            values = step.undo(values)
        return values

    def mean(self, centre: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Of the column, if the transformed response is normal."""
        if self.is_affine:
            return self(centre)
        first, *rest = self.steps
        if first.rate and all(step.is_affine for step in rest):
            return self(centre + first.rate * sd**2 / 2)
        nodes, weights = np.polynomial.hermite_e.hermegauss(N_NODES)
        terms = (
            weight * self(centre + node * sd) for node, weight in zip(nodes, weights, strict=True)
        )
        return sum(terms) / weights.sum()


def _outermost(response: Expression, node: ast.expr) -> tuple[list[Step], ast.expr] | None:
    """The steps that undo a node, and the node under it that holds the column."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return [Step(np.negative, True)], node.operand
    if isinstance(node, ast.Call) and node.args and not response.functions:
        name = response.name_of(node.func).removeprefix("np.").removeprefix("numpy.")
        others = [
            response.constant(arg) for arg in (*node.args[1:], *(k.value for k in node.keywords))
        ]
        if name == "log" and len(others) == 1 and others[0] is not None:
            return [_exponential(np.log(others[0]))], node.args[0]
        if name == "scale":
            memory = response.learned_by(node)
            return [Step(lambda x: x * memory["scale"] + memory["centre"], True)], node.args[0]
        return (_FUNCTIONS[name], node.args[0]) if name in _FUNCTIONS and not others else None
    if not isinstance(node, ast.BinOp):
        return None
    left, right = response.constant(node.left), response.constant(node.right)
    if (c := right if left is None else left) is None:
        return None
    inner, operator = node.left if left is None else node.right, type(node.op)
    if operator is ast.Pow:
        return ([_power(1 / c)], inner) if left is None and c > 0 else None
    undo: dict[type, Callable[[np.ndarray], np.ndarray]] = {
        ast.Add: lambda x: x - c,
        ast.Sub: lambda x: x + c if left is None else c - x,
        ast.Mult: lambda x: x / c,
    }
    if left is None:
        undo[ast.Div] = lambda x: x * c
    return ([Step(undo[operator], True)], inner) if operator in undo else None
