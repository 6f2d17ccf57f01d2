"""One term of a formula, such as ``log(Sepal.Length)``, evaluated without running it as code.

Names are swapped for placeholders, so that any column name is legal, and a small interpreter
walks the parsed tree. It knows R's operators, and calls to the allowed functions or to those that
the user handed over.
"""

import ast
import copy
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..columns.frames import plain, unknown_column
from . import operators
from .functions import (
    ALLOWED,
    CONSTANTS,
    DIRECTIONS,
    ELSEWHERE,
    FACTOR_MAKERS,
    FALLBACKS,
    RESPONSE_MAKERS,
    STEPPED,
)
from .remembering import LEARNING, MAX_DEGREE, WARNING, Memory
from .syntax import Parser

MAX_LENGTH = 5000
CENSORING = ("right", "left", "interval2")
_LIBRARIES = ("numpy", "math", "builtins", "scipy", "patsy", "formulaic", "softbart")
_SYNTAX = (
    "I",
    "offset",
    "strata",
    "cluster",
    *DIRECTIONS,
    "c",
    "C",
    "factor",
    "as.factor",
    "ordered",
    "as.ordered",
    *RESPONSE_MAKERS,
)

Columns = Mapping[str, pd.Series]
Reader = Callable[[Mapping[str, Any]], "Expression"]  # the inverse of `Expression.to_dict`


class Expression:
    """A column, or a function of columns.

    `scope` has the user's own functions and constants. Those that the expression needs are kept
    in `functions` and `constants`.
    """

    is_supplied = False  # by the program and not by the user, so that it is not reported

    def __init__(
        self,
        source: str,
        columns: Collection[str],
        scope: Mapping[str, Any],
        *,
        bare: bool = False,
        legacy: bool = False,
    ) -> None:
        """With `bare`, the source is a column's name. With `legacy`, it is from a format 1 file."""
        self.name = self.source = source
        self.legacy = legacy
        self.variables: list[str] = []
        self.functions: dict[str, Callable[..., Any]] = {}
        self.constants: dict[str, Any] = {}
        self.learned: dict[str, Memory] = {}  # by the placeholder of the function that learned it
        self.column: int | None = None  # which one, of a function that gives several
        self._names: list[str] = []  # what each placeholder stands for
        self.tree: ast.expr | None = None
        if not bare:
            self._parse(columns, scope)
        elif source in columns:
            self.variables = [source]
        else:
            raise unknown_column(source, columns)

    @property
    def is_bare(self) -> bool:
        return self.tree is None

    @property
    def key(self) -> tuple[str, ...]:
        """Equal for two spellings of one term."""
        return (
            (self.name,)
            if self.tree is None
            else (ast.dump(self.tree), *self._names, str(self.column))
        )

    @property
    def outer_function(self) -> str | None:
        return self.name_of(self.tree.func) if isinstance(self.tree, ast.Call) else None

    @property
    def parts(self) -> list["Expression"]:
        """The columns of a response like ``cbind(a, b)``. Other terms have none."""
        if not isinstance(self.tree, ast.Call) or self.outer_function not in RESPONSE_MAKERS:
            return []
        named = {word.arg: word.value for word in self.tree.keywords}
        if named.pop("type", None) is not None and self.censoring not in CENSORING:
            raise ValueError(
                f"The type in {self.name!r} must be 'right', 'left' or 'interval2'. For events "
                "between two times, write Surv(lower, upper, type='interval2'), with NA for an "
                "open end."
            )
        # As in R, arguments without a name fill the places that the named ones leave.
        unnamed, nodes = list(self.tree.args), []
        for place in ("time", "time2", "event"):
            if place in named or unnamed:
                nodes.append(named.pop(place) if place in named else unnamed.pop(0))
        if named or not (nodes := nodes + unnamed):
            raise ValueError(f"{self.name!r} must be like cbind(a, b) or Surv(time, status).")
        parts = [copy.copy(self) for _ in nodes]
        for part, node in zip(parts, nodes, strict=True):
            part.tree = node
            part.name = re.sub(r"_(\d+)", lambda m: self._names[int(m[1])], ast.unparse(node))
        return parts

    @property
    def direction(self) -> int:
        """1 for a term like ``increasing(x)``, -1 for ``decreasing(x)``, and otherwise 0."""
        return DIRECTIONS.get(str(self.outer_function), 0)

    @property
    def censoring(self) -> Any:
        """The `type` of a response like ``Surv(y, observed, type='left')``."""
        words = self.tree.keywords if isinstance(self.tree, ast.Call) else []
        kind = next((getattr(w.value, "value", None) for w in words if w.arg == "type"), "right")
        return "right" if kind in ("counting", "mstate") else kind

    def gaps(self, columns: Columns) -> dict[str, np.ndarray]:
        """Where it is missing, by its name or by those of its parts. One bound is enough."""
        each = {own.name: own.evaluate(columns).isna().to_numpy() for own in self.parts or [self]}
        if self.parts and self.censoring == "interval2":
            return {self.name: np.all(list(each.values()), axis=0)}
        return each

    @property
    def inside(self) -> str:
        """The text within its outer function's brackets."""
        return self.source.partition("(")[2].rpartition(")")[0]

    @property
    def is_factor_of_column(self) -> bool:
        """Whether it is like C(x)."""
        if not isinstance(self.tree, ast.Call) or self.outer_function not in FACTOR_MAKERS:
            return False
        return bool(self.tree.args) and isinstance(self.tree.args[0], ast.Name)

    @property
    def plain_arguments(self) -> list[str]:
        """The columns that its outer function is given as they are."""
        nodes = self.tree.args if isinstance(self.tree, ast.Call) else []
        return [self.name_of(node) for node in nodes if isinstance(node, ast.Name)]

    @property
    def is_smooth(self) -> bool:
        """Whether it is known to have no jumps."""
        jumps = (ast.Compare, ast.BoolOp, ast.Not, ast.Mod, ast.FloorDiv)
        nodes = [] if self.tree is None else ast.walk(self.tree)
        names = {name.rpartition("np.")[2].removeprefix("numpy.") for name in self._names}
        called = names - set(self.variables)
        return not (
            self.functions or called & STEPPED or any(isinstance(node, jumps) for node in nodes)
        )

    @property
    def called(self) -> set[str]:
        """The names of its functions."""
        nodes = [] if self.tree is None else ast.walk(self.tree)
        return {self.name_of(node.func) for node in nodes if isinstance(node, ast.Call)}

    @property
    def compared_texts(self) -> list[tuple[str, str]]:
        """Each column that it tests for being equal to a text, with that text."""
        found = []
        for node in [] if self.tree is None else ast.walk(self.tree):
            if isinstance(node, ast.Compare) and isinstance(
                node.ops[0], ast.Eq | ast.NotEq | ast.In
            ):
                sides = [node.left, *node.comparators]
                names = [self.name_of(side) for side in sides if isinstance(side, ast.Name)]
                values = [own.value for own in ast.walk(node) if isinstance(own, ast.Constant)]
                found += [
                    (n, v)
                    for n in names
                    for v in values
                    if n in self.variables and isinstance(v, str)
                ]
        return found

    def expanded(self) -> list["Expression"]:
        """The term, or one for each column of ``poly(x, degree)``."""
        if (
            not isinstance(self.tree, ast.Call)
            or self.outer_function != "poly"
            or "poly" in self.functions
        ):
            return [self]
        given = [*self.tree.args[1:2], *(k.value for k in self.tree.keywords if k.arg == "degree")]
        degree = self.constant(given[0]) if given else 1
        if degree not in range(1, MAX_DEGREE + 1):
            raise ValueError(
                f"The degree in {self.name!r} must be a whole number from 1 to {MAX_DEGREE}."
            )
        return [self._for_column(k) for k in range(int(degree or 0))]

    def _for_column(self, column: int | None) -> "Expression":
        one = copy.copy(self)
        one.column, one.name = column, self.name + ("" if column is None else str(column + 1))
        return one

    def _parse(self, columns: Collection[str], scope: Mapping[str, Any]) -> None:
        if len(self.source) > MAX_LENGTH:
            raise ValueError(f"A term is longer than the limit of {MAX_LENGTH:,} characters.")
        resolve = partial(self._resolve, columns, scope)
        tree = Parser(self.source, resolve, columns.__contains__, self.legacy).parse()
        if not self.variables:
            raise ValueError(f"The term {self.source!r} uses no column of the data.")
        if isinstance(tree, ast.Name):  # Q("a b")
            self.name = self.source = self.variables[0]
        else:
            self.tree = tree

    def _resolve(
        self, columns: Collection[str], scope: Mapping[str, Any], name: str, role: str
    ) -> ast.expr:
        if role == "function":
            self._find_function(name, scope)
        elif name in columns:
            self.variables += [name] * (name not in self.variables)
        else:
            found = (_constant(source.get(name)) for source in (CONSTANTS, scope, FALLBACKS))
            value = next((value for value in found if value is not None), None)
            if value is None or role == "column":
                raise unknown_column(name, columns)
            self.constants[name] = value
        self._names.append(name)
        return ast.Name(f"_{len(self._names) - 1}", ast.Load())

    def name_of(self, node: ast.expr) -> str:
        assert isinstance(node, ast.Name)
        return self._names[int(node.id[1:])]

    def _find_function(self, name: str, scope: Mapping[str, Any]) -> None:
        found = scope.get(name)
        if found is None:
            first, *rest = name.split(".")
            found = scope.get(first)
            for part in rest:
                found = getattr(found, part, None) if isinstance(found, ModuleType) else None
        library = str(getattr(found, "__module__", None) or "numpy").partition(".")[0]
        if name in ALLOWED and (name in _SYNTAX or not callable(found) or library in _LIBRARIES):
            return
        if callable(found):
            self.functions[name] = found
        elif name in ELSEWHERE and re.search(r"""bs\s*=[^)]*['"](re|fs)['"]""", self.source):
            raise ValueError(
                f"{self.source} is a random effect. Write (1 | g) in its place, with the grouping "
                "column for g, or (x | g) for a slope."
            )
        elif name in ELSEWHERE:
            raise ValueError(ELSEWHERE[name].format(name=name))
        else:
            raise ValueError(
                f"The term {self.source!r} calls {name!r}, which is neither a known function nor "
                f"defined where you called from.{_args.suggestion(name, ALLOWED)}"
            )

    def trained(self, columns: Columns) -> "Expression":
        """A copy that remembers what its functions learn from these rows."""
        if self.is_bare or not set(self._names) & LEARNING.keys():
            return self
        trained, learned = copy.copy(self), dict[str, Memory]()
        for part in self.parts or [self]:
            part._computed(columns, learned)
        for memory in learned.values():
            if WARNING in memory:
                _args.warn(f"In {self.name!r}, {memory.pop(WARNING)}")
        trained.learned = {key: memory for key, memory in learned.items() if memory}
        return trained

    def without_groups(self) -> "Expression":
        """What it is when random effects are zero. Only a supplied term can have any."""
        return self

    def learned_by(self, node: ast.Call) -> Memory:
        assert isinstance(node.func, ast.Name)
        return self.learned[node.func.id]

    def evaluate(self, columns: Columns) -> pd.Series:
        """The term's values, from plain columns."""
        if self.tree is None:
            return columns[self.variables[0]]
        result = self._computed(columns, copy.deepcopy(self.learned))
        # A gap that the user asked for is a missing value. Any other is an error.
        if not (self.functions or "cut" in self._names or "labels" in self.source):
            undefined = result.isna().to_numpy() & np.all(
                [columns[v].notna() for v in self.variables], 0
            )
            if undefined.any() and (typed := [k for k, v in self.constants.items() if v != v]):
                filled = copy.copy(self)
                filled.constants = self.constants | dict.fromkeys(typed, 1)
                undefined &= (
                    filled._computed(columns, copy.deepcopy(self.learned)).isna().to_numpy()
                )
            if undefined.any():
                at = undefined.argmax()
                values = ", ".join(f"{name} = {columns[name].iloc[at]}" for name in self.variables)
                raise ValueError(
                    f"The term {self.name!r} is undefined in row {result.index[at]}, where "
                    f"{values}."
                )
        return result

    def where_defined(self, columns: Columns) -> np.ndarray:
        """Its values as numbers, with NaN and no error where it has none."""
        if self.tree is None:
            return columns[self.variables[0]].to_numpy(float)
        return self._computed(columns, copy.deepcopy(self.learned)).to_numpy(float)

    def _computed(self, columns: Columns, learned: dict[str, Memory]) -> pd.Series:
        assert self.tree is not None
        first = columns[self.variables[0]]
        inputs = {
            name: columns[name].reset_index(drop=True).rename(name) for name in self.variables
        }
        try:
            with np.errstate(all="ignore"):
                result = self._visit(self.tree, inputs, learned)
            if self.column is not None:
                result = result.iloc[:, self.column]
        except Exception as error:
            raise ValueError(f"The term {self.name!r} cannot be computed: {error}") from error
        if isinstance(result, list | tuple) or np.shape(result) != first.shape:
            raise ValueError(f"The term {self.name!r} does not give one value for each row.")
        return plain(pd.Series(result), self.name).set_axis(first.index)

    def _visit(self, node: ast.expr, inputs: Columns, learned: dict[str, Memory]) -> Any:
        def value(child: ast.expr) -> Any:
            return self._visit(child, inputs, learned)

        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                name = self.name_of(node)
                return inputs[name] if name in inputs else self.constants[name]
            case ast.List():
                return [value(item) for item in node.elts]
            case ast.BinOp():
                return operators.arithmetic(type(node.op), value(node.left), value(node.right))
            case ast.UnaryOp(op=ast.Not()):
                return operators.negation(value(node.operand))
            case ast.UnaryOp():
                sign = -1 if isinstance(node.op, ast.USub) else 1
                return operators.arithmetic(ast.Mult, value(node.operand), sign)
            case ast.BoolOp():
                left, right = map(value, node.values)
                return operators.logic(type(node.op), left, right, self.legacy)
            case ast.Compare():
                return operators.comparison(
                    type(node.ops[0]), value(node.left), value(node.comparators[0])
                )
        assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        name = self.name_of(node.func)
        arguments = [value(child) for child in node.args]
        keywords = {str(word.arg): value(word.value) for word in node.keywords}
        if name not in self.functions:
            memory = [learned.setdefault(node.func.id, {})] if name in LEARNING else []
            return ALLOWED[name](*memory, *arguments, **keywords)
        result = self.functions[name](*map(_for_user, arguments), **keywords)
        return pd.Series(result).reset_index(drop=True) if np.ndim(result) == 1 else result

    def constant(self, node: ast.expr) -> float | None:
        """The value of a part of the tree, if that is one number whatever the row."""
        try:
            with np.errstate(all="ignore"):
                return float(self._visit(node, {}, {}))
        except (KeyError, TypeError, ValueError):
            return None

    def check_row_by_row(self, columns: Columns, values: pd.Series) -> None:
        """Raise if a user's function lets one row's value depend on the other rows."""
        if not self.functions:
            return
        n = len(values)
        # Alone, a row is its own mean, extreme and rank. Reversed, rows get other neighbours.
        parts = [
            np.arange(n)[::-1],
            np.arange(0, n, 2),
            *np.linspace(0, n - 1, 7).astype(int)[:, None],
        ]
        for name in self.variables:
            if columns[name].dtype.kind in "iuf" and columns[name].count():
                parts += [np.array([columns[name].argmin()]), np.array([columns[name].argmax()])]
        for part in parts:
            again = self.evaluate({name: columns[name].iloc[part] for name in self.variables})
            before = values.iloc[part]
            if again.dtype.kind in "iuf" and before.dtype.kind in "iuf":
                same = np.allclose(again, before, rtol=1e-9, atol=0, equal_nan=True)
            else:
                same = bool(
                    (
                        (again.astype(object) == before.astype(object))
                        | (again.isna() & before.isna())
                    ).all()
                )
            if not same:
                raise ValueError(
                    f"The value of {self.name!r} in one row depends on the other rows, so "
                    "predictions would too. Compute it as a column of the data instead, or use "
                    "scale(), mean() or max(), which remember the training rows."
                )

    def to_dict(self) -> dict[str, Any]:
        rare = {
            "learned": self.learned or None,
            "column": self.column,
            "legacy": self.legacy or None,
        }
        return {
            "source": self.source,
            "bare": self.is_bare,
            "variables": self.variables,
            "constants": self.constants,
            "functions": list(self.functions),
        } | {name: value for name, value in rare.items() if value is not None}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], functions: Mapping[str, Any]) -> "Expression":
        scope = {**saved["constants"], **{name: functions[name] for name in saved["functions"]}}
        legacy = bool(saved.get("legacy"))
        made = cls(saved["source"], saved["variables"], scope, bare=saved["bare"], legacy=legacy)
        made.learned = dict(saved.get("learned", {}))
        return made._for_column(saved.get("column"))


def _constant(value: Any) -> Any:
    """A number, a text or a list of them, in a form that can be saved; or else None."""
    if isinstance(value, list | tuple) and 0 < len(value) <= operators.MAX_VECTOR:
        items = [None if isinstance(item, list | tuple) else _constant(item) for item in value]
        return None if None in items else items
    value = value.item() if isinstance(value, np.number) else value
    return value if isinstance(value, int | float | str) else None


def _for_user(value: Any) -> Any:
    """A function may change its argument, which must not reach the caller's frame."""
    return value.copy() if isinstance(value, pd.Series | list) else value
