"""Which terms a formula names.

formulaic supplies the grammar. Its terms are never built, since trees need only the variables
of an interaction, and expanding ``.^3`` over a thousand columns would not end.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from .. import _args
from .expressions import Columns, Expression
from .functions import ADDITIONS
from .products import Product, coded
from .syntax import STRING

MAX_LENGTH = 200_000
MAX_NESTING = 50

_BAR_FORM = "Write one in brackets, as in y ~ . + (1 | g), (x | g), (x || g) or (1 | a/b)."
_QUOTED = re.compile(rf"`[^`]*`|{STRING}")
_PACKAGE = re.compile(
    rf"({_QUOTED.pattern})|(?<![\w.])[A-Za-z][\w.]*::(?=[\w.]+\s*\()"
)  # survival::
_MASK = {ord(sign): 0xFDD0 + k for k, sign in enumerate("()[]{}`%~\"'\\")}  # never in real text
_UNMASK = {stand_in: sign for sign, stand_in in _MASK.items()}

Key = tuple[str, ...]
INTERCEPT: Key = ()
Terms = dict[Key | frozenset[Key], None]  # an ordered set; a frozenset is an interaction


@dataclass(frozen=True)
class Bar:
    """What a formula says: effects that are correlated within the groups of some factors."""

    has_intercept: bool
    slopes: list[Expression]
    factors: list[Expression]

    @property
    def expressions(self) -> list[Expression]:
        return self.slopes + self.factors

    def trained(self, columns: Columns) -> "Bar":
        slopes, factors = ([e.trained(columns) for e in own] for own in (self.slopes, self.factors))
        return replace(self, slopes=coded(slopes, self.has_intercept, columns), factors=factors)


@dataclass
class Side:
    """The terms on one side of a formula."""

    terms: list[Expression] = field(default_factory=list)
    offsets: list[Expression] = field(default_factory=list)
    strata: list[Expression] = field(default_factory=list)
    clusters: list[Expression] = field(default_factory=list)
    from_dot: set[str] = field(default_factory=set)
    has_interaction: bool = False
    has_intercept: bool = False  # whether it says 1


def split(formula: Any) -> tuple[str, str]:
    """The text on each side of the tilde."""
    if not isinstance(formula, str):
        raise TypeError(f'The formula must be text, such as "y ~ .", not {type(formula).__name__}.')
    formula = _PACKAGE.sub(lambda found: found[1] or "", formula)
    tildes = [t for t in _tokenize(formula) if t.kind.value == "operator" and "~" in t.token]
    if len(tildes) == 1:
        at = formula.index("~", tildes[0].source_start)
        if formula[:at].strip() and formula[at + 1 :].strip():
            return formula[:at].strip(), formula[at + 1 :].strip()
    raise ValueError(
        f'A formula has a response, one ~ and predictors, as in "y ~ .", not {formula[:80]!r}.'
    )


def read_single(text: str, columns: Collection[str], scope: Mapping[str, Any]) -> Expression:
    """A response or a varying term: a column's name as it is, or one expression."""
    if text in columns:
        return Expression(text, columns, scope, bare=True)
    tokens = _tokenize(text)
    if len(tokens) == 1:
        return _expression(tokens[0], columns, scope)
    if all(token.kind.value in ("name", "value") for token in tokens):
        return Expression(text, columns, scope, bare=True)
    if (added := re.fullmatch(r"(.+?)\s*\|\s*(?:resp_)?(\w+)\(([^,)]*).*", text)) and added[
        2
    ] in ADDITIONS:
        advice = ADDITIONS[added[2]].format(y=added[1], x=added[3])
        raise ValueError(f"A response takes no | {added[2]}(). {advice}")
    raise ValueError(f"{text!r} must be a single term. For arithmetic, write I({text}).")


def read_side(
    text: str, columns: Collection[str], dot: Sequence[str | Expression], scope: Mapping[str, Any]
) -> Side:
    """Read a sum of terms, in which ``.`` stands for the columns or terms in `dot`."""
    reader = _Reader(columns, dot, scope)
    terms = reader.read(text)
    side = Side(has_interaction=reader.has_interaction, has_intercept=INTERCEPT in terms)
    terms.pop(INTERCEPT, None)
    for key in filter(None, reader.variables(terms)):
        term = reader.expressions.get(key)
        if term is None:
            term = Expression(key[0], columns, scope, bare=True)
            side.from_dot.add(term.name)
        own = {"offset": side.offsets, "strata": side.strata, "cluster": side.clusters}
        own.get(str(term.outer_function), side.terms).extend(term.expanded())
    special = side.offsets + side.strata + side.clusters + [t for t in side.terms if t.direction]
    offsets = {name for one in special for name in one.variables} & side.from_dot
    if side.strata[1:]:
        inner = ", ".join(one.inside for one in side.strata)
        side.strata = [Expression(f"strata({inner})", columns, scope)]
    side.terms = [term for term in side.terms if term.name not in offsets]
    return side


def read_products(
    text: str, columns: Collection[str], scope: Mapping[str, Any]
) -> list[Expression] | None:
    """The terms with a product for each interaction. None if it has a power or a nesting."""
    reader = _ProductReader(columns, [], scope)
    terms = reader.products(text)
    return None if reader.has_interaction else terms


def take_bars(
    text: str, columns: Collection[str], scope: Mapping[str, Any]
) -> tuple[str, list[Bar]]:
    """The text with 0 in place of each term like ``(x | g)``, and those terms."""
    tokens, bars, pieces = _tokenize(text), [], []
    words = [
        "+",
        *(token.token if token.kind.value in ("operator", "context") else "" for token in tokens),
        "+",
    ]
    depth = opened = copied = 0
    bar = None
    for k, token in enumerate(tokens, 1):
        depth += (words[k] == "(") - (words[k] == ")")
        if words[k] == "(" and depth == 1:
            opened, bar = k, None
        elif words[k] in ("|", "||"):
            if depth != 1 or bar is not None:
                raise ValueError(f"The formula cannot be read at {text[:200]!r}. {_BAR_FORM}")
            bar = token
        elif words[k] == ")" and depth == 0 and bar is not None:
            if words[opened - 1] != "+" or words[k + 1] not in ("+", "-"):
                raise ValueError(f"A random term can only be added to the formula. {_BAR_FORM}")
            start = tokens[opened - 1].source_start
            middle = bar.source_start
            end = token.source_start
            middle = text.index("|", middle)
            left, right = text[start + 1 : middle], text[middle + len(bar.token) : end]
            bars += _bars(left, right, bar.token == "||", columns, scope)
            pieces.append(text[copied:start] + "0")
            copied, bar = end + 1, None
    return "".join(pieces) + text[copied:], bars


def _bars(
    left: str, right: str, are_apart: bool, columns: Collection[str], scope: Mapping[str, Any]
) -> list[Bar]:
    effects, tokens = _ProductReader(columns, [], scope).products(left), _tokenize(right)
    words = [token.token for token in _tokenize(left)]
    has_intercept = "0" not in words and ("-", "1") not in pairwise(words)
    joins = [token.token for token in tokens[1::2]]
    has_offset = any(effect.outer_function == "offset" for effect in effects)
    if has_offset or {"^", "**", "/"} & set(words) or not (words and (has_intercept or effects)):
        raise ValueError(
            f"The random term ({left}|{right}) needs a sum of terms on its left. {_BAR_FORM}"
        )
    if len(tokens) % 2 == 0 or not set(joins) <= {"/", ":"}:
        raise ValueError(
            f"The random term ({left}|{right}) needs a factor on its right. {_BAR_FORM}"
        )
    factors = [_expression(token, columns, scope) for token in tokens[::2]]
    nests: list[list[Expression]] = [[factors[0]]]
    for join, factor in zip(joins, factors[1:], strict=True):
        if join == "/":
            nests.append([factor, *nests[-1]])  # b:a, as lme4 names it
        else:
            nests[-1].append(factor)
    parts: list[tuple[bool, list[Expression]]] = [(has_intercept, effects)]
    if are_apart:
        parts = [(True, [])] * has_intercept + [(False, [term]) for term in effects]
    return [Bar(*part, nest) for nest in nests for part in parts]


def _unreadable(text: str) -> ValueError:
    return ValueError(
        f"The formula cannot be read at {text[:200]!r}. Check its operators and brackets, and "
        "put column names that have spaces or symbols in backticks, as in `my column`."
    )


def _tokenize(text: str) -> list[Any]:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    if len(text) > MAX_LENGTH:
        raise ValueError(f"The formula is longer than the limit of {MAX_LENGTH:,} characters.")
    try:
        # formulaic counts brackets inside quotes too, so it gets stand-ins for them.
        masked = _QUOTED.sub(
            lambda m: m[0] if m[0][0] == "`" else m[0][0] + m[0][1:-1].translate(_MASK) + m[0][-1],
            text,
        )
        tokens = list(tokenize(masked))
    except FormulaicError:
        raise _unreadable(text) from None
    if any(token.kind is None for token in tokens):
        raise _unreadable(text)
    for token in tokens:
        token.token = token.token.translate(_UNMASK)
    return tokens


def _expression(token: Any, columns: Collection[str], scope: Mapping[str, Any]) -> Expression:
    return Expression(token.token, columns, scope, bare=token.kind.value != "python")


class _Reader:
    def __init__(
        self, columns: Collection[str], dot: Sequence[str | Expression], scope: Mapping[str, Any]
    ) -> None:
        self.columns, self.scope = columns, scope
        self.expressions: dict[Key, Expression] = {t.key: t for t in dot if not isinstance(t, str)}
        self.meanings: list[list[Key]] = []  # of each placeholder
        self.dot: list[Key] = [(term,) if isinstance(term, str) else term.key for term in dot]
        self.has_interaction = False

    def read(self, text: str) -> Terms:
        from formulaic.errors import FormulaicError
        from formulaic.parser import DefaultFormulaParser

        try:
            parser = DefaultFormulaParser(include_intercept=False)
            return self.collect(parser.get_ast(self.with_placeholders(text)))
        except FormulaicError:
            raise _unreadable(text) from None

    def with_placeholders(self, text: str) -> str:
        """The same formula with simple names, which formulaic will not try to read as Python."""
        pieces: list[str] = []
        closers: list[str] = []
        for token in _tokenize(text):
            word, kind = token.token, token.kind.value
            if kind == "context":
                if word in "([":
                    closers.append(")" if word == "(" else "]")
                elif not closers or closers.pop() != word:
                    raise _unreadable(text)
                if len(closers) > MAX_NESTING:
                    raise ValueError(f"The formula is nested deeper than {MAX_NESTING} brackets.")
            if kind == "operator" and not re.fullmatch(r"[-+]+|[*:/^]|\*\*|in", word):
                raise _unreadable(text)
            if kind in ("operator", "context"):
                pieces.append({"in": ":"}.get(word, word))
            elif pieces and (pieces[-1].startswith("_") or pieces[-1] == ")"):
                raise _unreadable(text)
            else:
                is_power = bool(pieces) and pieces[-1] in ("^", "**")
                self.meanings.append([] if is_power and word.isdigit() else self._meaning(token))
                pieces.append(f"_{len(self.meanings) - 1}")
        return " ".join(pieces)

    def _meaning(self, token: Any) -> list[Key]:
        if token.kind.value == "value" and token.token == ".":
            return self.dot
        if token.kind.value == "value" and token.token in ("0", "1"):
            if token.token in self.columns:
                _args.warn(
                    f"In a formula {token.token} is the intercept, and changes nothing. For the "
                    f"column of that name, write `{token.token}` in backticks."
                )
            return [INTERCEPT] if token.token == "1" else []
        term = _expression(token, self.columns, self.scope)
        self.expressions.setdefault(term.key, term)
        return [term.key]

    def collect(self, node: Any) -> Terms:
        """Evaluate formulaic's tree. A long sum leans left, so walk that edge in a loop."""
        pending = []
        while hasattr(node, "args") and len(node.args) == 2:
            pending.append((node.operator.symbol, node.args[1]))
            node = node.args[0]
        if node is None:
            terms: Terms = {}
        elif hasattr(node, "args"):
            terms = self.collect(node.args[0]) if node.operator.symbol == "+" else {}
        else:
            terms = dict.fromkeys(self.meanings[int(node.token[1:])])
        for symbol, right in reversed(pending):
            terms = self._combine(symbol, terms, self.collect(right))
        return terms

    def _combine(self, symbol: str, left: Terms, right: Terms) -> Terms:
        if symbol == "+":
            left.update(right)
        elif symbol == "-":
            for key in right:
                left.pop(key, None)
        else:
            self.has_interaction = True
            if symbol not in ("^", "**"):
                both = frozenset(self.variables(left | right))
                left = ({} if symbol == ":" else left | right) | {both: None}
        return left

    def variables(self, terms: Terms) -> list[Key]:
        """The single terms that `terms` supply."""
        keys: dict[Key, None] = {}
        for key in terms:
            keys.update(dict.fromkeys(sorted(key) if isinstance(key, frozenset) else [key]))
        return list(keys)


class _ProductReader(_Reader):
    """Linear terms and random slopes need each product that an interaction stands for."""

    def products(self, text: str) -> list[Expression]:
        terms = self.read(text)
        order = list(self.expressions)
        found: list[Expression] = []
        for key in sorted(filter(None, terms), key=lambda key: len(self._factors(key))):
            parts = [self.expressions[own] for own in sorted(self._factors(key), key=order.index)]
            found += (
                parts[0].expanded() if len(parts) == 1 else [Product([(p, None) for p in parts])]
            )
        return found

    def _factors(self, key: Key | frozenset[Key]) -> frozenset[Key]:
        return key if isinstance(key, frozenset) else frozenset([key] if key else [])

    def _combine(self, symbol: str, left: Terms, right: Terms) -> Terms:
        if symbol not in ("*", ":"):
            return super()._combine(symbol, left, right)
        both = (self._factors(one) | self._factors(other) for one in left for other in right)
        products: Terms = {own if len(own) > 1 else min(own, default=()): None for own in both}
        return products if symbol == ":" else left | right | products
