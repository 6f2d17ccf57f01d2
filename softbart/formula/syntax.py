"""Parsing one term with R's precedence, into the nodes of Python's `ast`. Nothing is run."""

import ast
import re
import warnings
from collections.abc import Callable
from typing import Any

MAX_DEPTH = 100
STRING = r'"(?:[^"\\]|\\.)*"' + r"|'(?:[^'\\]|\\.)*'"
_TOKEN = re.compile(
    rf"""\s*(?:
        Q\(\s*(?P<quoted>{STRING})\s*\)
      | (?P<text>{STRING})
      | `(?P<backticked>[^`]*)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\w.])
      | (?P<name>[\w.]+)
      | (?P<symbol>%in%|%/%|%%|\*\*|//|&&|\|\||[<>=!]=|[-+*/^%&|!~<>=:,()\[\]])
    )""",
    re.VERBOSE | re.DOTALL,
)
OR, AND, NOT, COMPARISON, SUM, PRODUCT, SPECIAL, RANGE, SIGN, POWER = range(1, 11)
# Python's own spellings keep Python's precedence. A range has no node, so it borrows that of @.
_BINARY: dict[str, tuple[int, Any]] = {
    **dict.fromkeys(("|", "||", "or"), (OR, ast.Or)),
    **dict.fromkeys(("&", "&&", "and"), (AND, ast.And)),
    "<": (COMPARISON, ast.Lt), "<=": (COMPARISON, ast.LtE), "==": (COMPARISON, ast.Eq),
    ">": (COMPARISON, ast.Gt), ">=": (COMPARISON, ast.GtE), "!=": (COMPARISON, ast.NotEq),
    "+": (SUM, ast.Add), "-": (SUM, ast.Sub),
    "*": (PRODUCT, ast.Mult), "/": (PRODUCT, ast.Div),
    "%": (PRODUCT, ast.Mod), "//": (PRODUCT, ast.FloorDiv),
    "%%": (SPECIAL, ast.Mod), "%/%": (SPECIAL, ast.FloorDiv), "%in%": (SPECIAL, ast.In),
    ":": (RANGE, ast.MatMult),
    "^": (POWER, ast.Pow), "**": (POWER, ast.Pow),
}  # fmt: skip
_TESTS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq, ast.In)
_UNARY: dict[str, tuple[int, type]] = {
    **dict.fromkeys(("!", "~", "not"), (NOT, ast.Not)),
    "-": (SIGN, ast.USub),
    "+": (SIGN, ast.UAdd),
}

Resolve = Callable[[str, str], ast.expr]  # a name, and "function", "column" or "name", to its node


class Parser:
    def __init__(
        self, source: str, resolve: Resolve, is_column: Callable[[str], bool], legacy: bool
    ) -> None:
        """With `legacy`, %% binds like *, as it did in models of file format 1."""
        self.source, self.resolve, self.tokens = source, resolve, list[tuple[str, str]]()
        place, end = 0, len(source.rstrip())
        while place < end:
            if not (match := _TOKEN.match(source, place)):
                raise self._unreadable()
            kind, place = str(match.lastgroup), match.end()
            word = match[kind]
            if kind == "name" and word in ("and", "or", "not") and not is_column(word):
                kind = "symbol"
            elif kind == "name" and re.fullmatch(r"\d+L", word) and not is_column(word):
                kind, word = "number", word[:-1]
            self.tokens.append((kind, "%" if legacy and (kind, word) == ("symbol", "%%") else word))
        self.tokens = [("end", ""), ("end", ""), *reversed(self.tokens)]

    def _unreadable(self) -> ValueError:
        return ValueError(
            f"The term {self.source!r} cannot be read: it uses syntax that formulas do not have. "
            "They allow arithmetic, single comparisons, &, |, !, %in% and calls of functions. "
            "Check its brackets, and put odd column names in backticks."
        )

    def _takes(self, symbol: str) -> bool:
        return self.tokens[-1] == ("symbol", symbol) and bool(self.tokens.pop())

    def parse(self) -> ast.expr:
        tree = self._expression(0, 0)
        if self.tokens[-1][0] != "end":
            raise self._unreadable()
        return tree

    def _expression(self, above: int, depth: int) -> ast.expr:
        """As far as operators go that bind more tightly than `above`."""
        left, compared = self._operand(depth + 1), False
        while self.tokens[-1][0] == "symbol" and self.tokens[-1][1] in _BINARY:
            power, operator = _BINARY[self.tokens[-1][1]]
            if power <= above:
                break
            self.tokens.pop()
            depth += 1
            right = self._expression(power - (power == POWER), depth)
            if power in (OR, AND):
                left = ast.BoolOp(operator(), [left, right])
            elif power == COMPARISON and compared:
                raise self._unreadable()
            elif operator in _TESTS:
                left = ast.Compare(left, [operator()], [right])
            else:
                left = ast.BinOp(left, operator(), right)
            compared = power == COMPARISON
        return left

    def _operand(self, depth: int) -> ast.expr:
        if depth > MAX_DEPTH:
            raise ValueError(f"A term is nested deeper than the limit of {MAX_DEPTH}.")
        kind, word = self.tokens.pop()
        if kind == "number":
            is_whole = word.isdecimal() and len(word) < 19
            return ast.Constant(int(word) if is_whole else min(float(word), 1e308))
        if kind in ("text", "quoted"):
            text = self._unquoted(word)
            return ast.Constant(text) if kind == "text" else self.resolve(text, "column")
        if kind == "backticked":
            return self.resolve(word, "column")
        if kind == "name":
            if not self._takes("("):
                return self.resolve(word, "name")
            return ast.Call(self.resolve(word, "function"), *self._arguments(")", depth))
        if kind == "symbol" and word in _UNARY:
            power, operator = _UNARY[word]
            return ast.UnaryOp(operator(), self._expression(power, depth))
        if word in ("(", "["):
            items, keywords = self._arguments(")" if word == "(" else "]", depth)
            if not keywords and (word == "[" or len(items) == 1):
                return items[0] if word == "(" else ast.List(items, ast.Load())
        raise self._unreadable()

    def _arguments(self, closer: str, depth: int) -> tuple[list[ast.expr], list[ast.keyword]]:
        items, keywords = [], dict[str, ast.keyword]()
        while not self._takes(closer):
            if self.tokens[-1][0] == "name" and self.tokens[-2] == ("symbol", "="):
                name = self.tokens.pop()[1].replace(".", "_")
                self.tokens.pop()
                if name in keywords:
                    raise self._unreadable()
                keywords[name] = ast.keyword(name, self._expression(0, depth))
            else:
                items.append(self._expression(0, depth))
            if not self._takes(",") and self.tokens[-1] != ("symbol", closer):
                raise self._unreadable()
        return items, list(keywords.values())

    def _unquoted(self, word: str) -> str:
        try:
            with warnings.catch_warnings(action="ignore"):  # of odd escapes
                return str(ast.literal_eval(word))
        except (SyntaxError, ValueError):
            raise self._unreadable() from None
