"""One term of a formula, such as ``log(Sepal.Length)``, evaluated without running it as code.

Names are swapped for placeholders, so that any column name is legal. Python then parses the
rest, and a small interpreter walks the tree. It knows arithmetic, comparisons, and calls to
the allowed functions or to those that the user handed over.
"""

import ast
import copy
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .frames import plain
from .functions import ALLOWED, CONSTANTS, FACTOR_MAKERS, RESPONSE_MAKERS, number, truth

MAX_LENGTH = 5000
MAX_DEPTH = 100

_TOKEN = re.compile(
    r"""(?<![\w.])Q\(\s*(?P<quoted>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')\s*\)
      | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | `(?P<backticked>[^`]*)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\w.])
      | (?P<name>[\w.]+)(?:(?P<call>\s*\()|(?P<keyword>\s*=(?!=)))?
      | (?P<symbol>\^|%%|&&?|\|\|?|!(?!=)|~|\n|\#)""",
    re.VERBOSE,
)
# As words, & and | bind as loosely as they do in R.
_SYMBOLS = {"^": "**", "%%": "%", "&": " and ", "|": " or ", "!": " not ", "~": " not ", "\n": " "}
_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Pow: operator.pow,
    ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod,
}  # fmt: skip
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip
_SYNTAX = (
    ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Call, ast.keyword, ast.Name, ast.Constant,
    ast.List, ast.Load, ast.USub, ast.UAdd, ast.Not, ast.And, ast.Or, *_ARITHMETIC, *_COMPARISONS,
)  # fmt: skip
_LIBRARIES = ("numpy", "math", "builtins", "scipy", "patsy", "formulaic", "softbart")
_NEEDLESS = ("scale", "center", "standardize", "poly", "bs", "ns", "cr", "s")


def unknown_column(name: str, columns: Collection[str]) -> ValueError:
    hint = _checks.suggestion(name, columns) or f" The columns are {_checks.listing(columns)}."
    if len(columns) == 1 and re.search("[;\t|]", next(iter(columns))):
        hint = (
            f" The only column is {_checks.listing(columns)}: was the file read with the wrong sep?"
        )
    return ValueError(f"The data has no column {name!r}.{hint}")


class Expression:
    """A column, or a function of columns.

    `scope` has the user's own functions and constants. Those that the expression needs are kept
    in `functions` and `constants`.
    """

    def __init__(
        self, source: str, columns: Collection[str], scope: Mapping[str, Any], *, bare: bool = False
    ) -> None:
        """With `bare`, the source is a column's name and is not parsed."""
        self.name = self.source = source
        self.variables: list[str] = []
        self.functions: dict[str, Callable[..., Any]] = {}
        self.constants: dict[str, Any] = {}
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
        return (self.name,) if self.tree is None else (ast.dump(self.tree), *self._names)

    @property
    def outer_function(self) -> str | None:
        return self.name_of(self.tree.func) if isinstance(self.tree, ast.Call) else None

    @property
    def parts(self) -> list["Expression"]:
        """The columns of a response like ``cbind(a, b)``. Other terms have none."""
        if not isinstance(self.tree, ast.Call) or self.outer_function not in RESPONSE_MAKERS:
            return []
        named = {word.arg: word.value for word in self.tree.keywords}
        nodes = [*self.tree.args, *(named.pop(k) for k in ("time", "event") if k in named)]
        if named or not nodes:
            raise ValueError(f"{self.name!r} must be like cbind(a, b) or Surv(time, status).")
        parts = [copy.copy(self) for _ in nodes]
        for part, node in zip(parts, nodes, strict=True):
            part.tree = node
            part.name = re.sub(r"_(\d+)", lambda m: self._names[int(m[1])], ast.unparse(node))
        return parts

    @property
    def is_factor_of_column(self) -> bool:
        """Whether it is like C(x)."""
        if not isinstance(self.tree, ast.Call) or self.outer_function not in FACTOR_MAKERS:
            return False
        return bool(self.tree.args) and isinstance(self.tree.args[0], ast.Name)

    def _parse(self, columns: Collection[str], scope: Mapping[str, Any]) -> None:
        if len(self.source) > MAX_LENGTH:
            raise ValueError(f"A term is longer than the limit of {MAX_LENGTH:,} characters.")
        try:
            with warnings.catch_warnings(action="ignore"):  # of odd escapes in strings
                code = _TOKEN.sub(lambda match: self._swap(match, columns, scope), self.source)
                tree = ast.parse(code.strip(), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(
                f"The term {self.source!r} cannot be read. Check its brackets and operators, "
                "and put odd column names in backticks."
            ) from None
        self._check_syntax(tree, 0)
        if not self.variables:
            raise ValueError(f"The term {self.source!r} uses no column of the data.")
        if isinstance(tree, ast.Name):  # Q("a b")
            self.name = self.source = self.variables[0]
        else:
            self.tree = tree

    def _swap(
        self, match: re.Match[str], columns: Collection[str], scope: Mapping[str, Any]
    ) -> str:
        name = match["name"]
        if match["symbol"]:
            return _SYMBOLS.get(match["symbol"]) or _SYMBOLS.get(match["symbol"][0], "?")
        if match["number"]:
            whole = match["number"].isdecimal() and len(match["number"]) < 19
            return repr(int(match["number"]) if whole else min(float(match["number"]), 1e308))
        if match["text"] or match["keyword"]:
            return match[0]
        if name in ("and", "or", "not") and name not in columns:
            return match[0]
        if match["call"]:
            self._find_function(name, scope)
            return self._placeholder(name) + "("
        if name is None:
            name = ast.literal_eval(match["quoted"]) if match["quoted"] else match["backticked"]
        elif name not in columns:
            value = CONSTANTS.get(name, scope.get(name))
            if isinstance(value, int | float | str | np.number):
                self.constants[name] = value.item() if isinstance(value, np.number) else value
                return self._placeholder(name)
        if name not in columns:
            raise unknown_column(name, columns)
        if name not in self.variables:
            self.variables.append(name)
        return self._placeholder(name)

    def _placeholder(self, name: str) -> str:
        self._names.append(name)
        return f" _{len(self._names) - 1} "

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
        is_syntax = name in ("I", "offset", "c", *FACTOR_MAKERS, *RESPONSE_MAKERS)
        if name in ALLOWED and (is_syntax or not callable(found) or library in _LIBRARIES):
            return
        if callable(found):
            self.functions[name] = found
        elif name in _NEEDLESS:
            raise ValueError(f"Trees need no {name}(): they find scale and shape by themselves.")
        else:
            raise ValueError(
                f"The term {self.source!r} calls {name!r}, which is neither a known function nor "
                f"defined where you called from.{_checks.suggestion(name, ALLOWED)}"
            )

    def _check_syntax(self, node: ast.AST, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise ValueError(f"A term is nested deeper than the limit of {MAX_DEPTH}.")
        legal = isinstance(node, _SYNTAX)
        if isinstance(node, ast.Name):
            legal = bool(re.fullmatch(r"_\d+", node.id))
        elif isinstance(node, ast.Call):
            legal = isinstance(node.func, ast.Name) and all(word.arg for word in node.keywords)
        elif isinstance(node, ast.Compare):
            legal = len(node.ops) == 1
        if not legal:
            raise ValueError(
                f"The term {self.source!r} uses syntax that formulas do not have. They allow "
                "arithmetic, single comparisons, &, |, ! and calls of functions."
            )
        for child in ast.iter_child_nodes(node):
            self._check_syntax(child, depth + 1)

    def evaluate(self, columns: Mapping[str, pd.Series]) -> pd.Series:
        """The term's values, from plain columns."""
        first = columns[self.variables[0]]
        if self.tree is None:
            return first
        inputs = {
            name: columns[name].reset_index(drop=True).rename(name) for name in self.variables
        }
        try:
            with np.errstate(all="ignore"):
                result = self._visit(self.tree, inputs)
        except Exception as error:
            raise ValueError(f"The term {self.name!r} cannot be computed: {error}") from error
        if isinstance(result, list | tuple) or np.shape(result) != first.shape:
            raise ValueError(f"The term {self.name!r} does not give one value for each row.")
        result = plain(pd.Series(result), self.name).set_axis(first.index)
        if not self.functions:
            complete = np.logical_and.reduce([column.notna() for column in inputs.values()])
            undefined = result.isna().to_numpy() & complete
            if undefined.any():
                at = undefined.argmax()
                values = ", ".join(f"{name} = {column[at]}" for name, column in inputs.items())
                raise ValueError(
                    f"The term {self.name!r} is undefined in row {first.index[at]}, where {values}."
                )
        return result

    def _visit(self, node: ast.expr, inputs: Mapping[str, pd.Series]) -> Any:
        def value(child: ast.expr) -> Any:
            return self._visit(child, inputs)

        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                name = self.name_of(node)
                return inputs[name] if name in inputs else self.constants[name]
            case ast.List():
                return [value(item) for item in node.elts]
            case ast.BinOp():
                return _ARITHMETIC[type(node.op)](
                    number(value(node.left)), number(value(node.right))
                )
            case ast.UnaryOp(op=ast.Not()):
                operand = number(value(node.operand))
                return truth(operand == 0, operand)
            case ast.UnaryOp():
                return number(value(node.operand)) * (-1 if isinstance(node.op, ast.USub) else 1)
            case ast.BoolOp():
                operands = [number(value(child)) for child in node.values]
                join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
                return truth(reduce(join, [operand != 0 for operand in operands]), *operands)
            case ast.Compare():
                left, right = value(node.left), value(node.comparators[0])
                return truth(_COMPARISONS[type(node.ops[0])](left, right), left, right)
        assert isinstance(node, ast.Call)
        name = self.name_of(node.func)
        arguments = [value(child) for child in node.args]
        keywords = {str(word.arg): value(word.value) for word in node.keywords}
        if name not in self.functions:
            return ALLOWED[name](*arguments, **keywords)
        result = self.functions[name](*map(_for_user, arguments), **keywords)
        return pd.Series(result).reset_index(drop=True) if np.ndim(result) == 1 else result

    def constant(self, node: ast.expr) -> float | None:
        """The value of a part of the tree, if that is one number whatever the row."""
        names = [self.name_of(n) for n in ast.walk(node) if isinstance(n, ast.Name)]
        return None if set(names) & set(self.variables) else float(self._visit(node, {}))

    def learned_by(self, node: ast.Call) -> Any:
        raise NotImplementedError

    def check_row_by_row(self, columns: Mapping[str, pd.Series], values: pd.Series) -> None:
        """Raise if a user's function lets one row's value depend on the other rows."""
        if not self.functions:
            return
        for part in (slice(0, len(values), 2), slice(len(values) // 2, None)):
            again = self.evaluate({name: columns[name].iloc[part] for name in self.variables})
            before = values.iloc[part]
            if again.dtype.kind == "f" and before.dtype.kind in "iuf":
                same = np.allclose(again, before, rtol=1e-9, atol=0, equal_nan=True)
            else:
                same = again.astype(object).equals(before.astype(object))
            if not same:
                raise ValueError(
                    f"The value of {self.name!r} in one row depends on the other rows, so "
                    "predictions would too. Compute it as a column of the data instead."
                )

    def to_dict(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "bare": self.is_bare,
            "variables": self.variables,
            "constants": self.constants,
            "functions": list(self.functions),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], functions: Mapping[str, Any]) -> "Expression":
        scope = {**saved["constants"], **{name: functions[name] for name in saved["functions"]}}
        return cls(saved["source"], saved["variables"], scope, bare=saved["bare"])


def _for_user(value: Any) -> Any:
    """A function may change its argument, which must not reach the caller's frame."""
    return value.copy() if isinstance(value, pd.Series) else value
