"""Reading an objective or a constraint. Python's parser gives its tree, and nothing is ever run."""

import ast
import re
from itertools import pairwise
from math import isfinite

from uqflow.analyses.optimisation.formulas import (
    FUNCTIONS,
    Apply,
    Formula,
    Name,
    Statistic,
    evaluate,
    leaves,
    minus,
)
from uqflow.errors import InputError, suggestion
from uqflow.estimators.functionals import STATISTICS, Below, is_statistic, statistic_named

MOST_CHARACTERS = 2000
_MOST_DEPTH = 100
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_SIGNS = {
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
    "\N{MINUS SIGN}": "-",
}
_QUOTED = "__quoted{}"


class Parser:
    """Of one `text`. Each message says where in it the fault lies."""

    def __init__(self, text: str, subject: str) -> None:
        self._subject, self._names = f"{subject} {text!r:.200}", dict[str, str]()
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"{self._subject} is longer than {MOST_CHARACTERS:,} characters")

        def stand_in(quoted: re.Match[str]) -> str:
            self._names[key := _QUOTED.format(len(self._names))] = quoted[1] or quoted[2]
            return key

        # The name of a quantile such as q99.9 is no identifier either.
        plain = re.sub(r"`([^`]+)`|\b(q\d+\.\d+)(?=\()", stand_in, text)
        self._text = " ".join(plain.translate(str.maketrans(_SIGNS)).split())
        try:
            if "#" in self._text:  # Python would pass over the rest
                raise SyntaxError("", ("", 1, self._text.index("#") + 1, ""))
            self._tree = ast.parse(self._text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            rest = self._as_written(self._text[max((getattr(error, "offset", 0) or 1) - 1, 0) :])
            raise InputError(
                f"{self._subject} cannot be read, at {rest!r:.40}. A name that is no identifier "
                "goes in backticks"
            ) from None

    def number(self) -> Formula:
        """The text as arithmetic."""
        return self._number(self._tree, 0, in_statistic=False)

    def comparisons(self) -> list[tuple[str, Formula, Formula]]:
        """The text as one or more limits: each in words, with its lesser side and its greater."""
        if not isinstance(node := self._tree, ast.Compare):
            raise self._fault(node, 'is no single comparison, such as "mean(sag) <= 2"')
        return self._sides(node, 0, in_statistic=False)

    def _sides(
        self, node: ast.Compare, depth: int, *, in_statistic: bool
    ) -> list[tuple[str, Formula, Formula]]:
        found = []
        for sign, pair in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
            if not isinstance(sign, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                raise self._fault(node, "must compare by <= or >=; give an equality a margin")
            first, second = (self._number(e, depth + 1, in_statistic=in_statistic) for e in pair)
            is_less = isinstance(sign, ast.Lt | ast.LtE)
            text = f" {'<=' if is_less else '>='} ".join(map(self._source, pair))
            found.append((text, first, second) if is_less else (text, second, first))
        return found

    def _number(self, node: ast.expr, depth: int, *, in_statistic: bool) -> Formula:
        def part(inner: ast.expr) -> Formula:
            return self._number(inner, depth + 1, in_statistic=in_statistic)

        if depth > _MOST_DEPTH:
            raise self._fault(node, "lies too deep; write it as a function, or as an output")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return self._finite(node, float(value) if abs(value) < 1e308 else float("inf"))
            case ast.Name():  # from the text, as Python would spell a micro sign as mu
                return Name(self._names.get(node.id) or self._source(node))
            case ast.UnaryOp(op=ast.UAdd()):
                return part(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return self._applied(node, "-", 0.0, part(node.operand))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                operator = _OPERATORS[type(node.op)]
                return self._applied(node, operator, part(node.left), part(node.right))
            case ast.BinOp(op=ast.BitXor()):
                raise self._fault(node, "has ^; write a power as **")
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in FUNCTIONS:
                if (len(node.args) > 1) != (name in ("min", "max")) or not node.args:
                    raise self._fault(node, "has the wrong number of arguments")
                return self._applied(node, name, *map(part, node.args))
            case ast.Call(func=ast.Name(id=name), keywords=[], args=[_, *_]):
                if not ((name := self._names.get(name, name)) == "P" or is_statistic(name)):
                    known = [*STATISTICS, "q95", "P", *FUNCTIONS]
                    raise self._fault(node.func, f"is no function; {suggestion(name, known)}")
                if in_statistic:
                    raise self._fault(node, "is a statistic within a statistic")
                return self._statistic(node, name, depth + 1)
        raise self._fault(node, "is not arithmetic on numbers, names and statistics")

    def _statistic(self, node: ast.Call, name: str, depth: int) -> Statistic:
        first, *rest = node.args
        if name == "P" and not rest:
            return Statistic(Below(), self._event(first, depth))
        numbers = [self._number(each, depth, in_statistic=True) for each in rest]
        if name == "P" or not all(isinstance(each, float) for each in numbers):
            raise self._fault(node, "has a further argument that it cannot take")
        argument = self._number(first, depth, in_statistic=True)
        try:
            functional = statistic_named(name, *(e for e in numbers if isinstance(e, float)))
        except InputError as error:
            raise self._fault(node, f"is wrong: {error}") from None
        return Statistic(functional, argument)

    def _event(self, node: ast.expr, depth: int) -> Formula:
        """A margin that is negative where the event happens."""
        if isinstance(node, ast.BoolOp) and depth <= _MOST_DEPTH:
            margins = tuple(self._event(each, depth + 1) for each in node.values)
            return Apply("or" if isinstance(node.op, ast.Or) else "and", margins)
        if not isinstance(node, ast.Compare):
            raise self._fault(node, 'is no comparison; write it like "P(stress > 250 or sag > 2)"')
        sides = self._sides(node, depth, in_statistic=True)
        margins = tuple(minus(lesser, greater) for _, lesser, greater in sides)
        return Apply("and", margins) if len(margins) > 1 else margins[0]

    def _applied(self, node: ast.expr, operation: str, *arguments: Formula) -> Formula:
        formula = Apply(operation, arguments)
        if any(leaves(formula)):
            return formula
        return self._finite(node, float(evaluate(formula, lambda _: None)))

    def _finite(self, node: ast.expr, value: float) -> float:
        if not isfinite(value):
            raise self._fault(node, "is no finite number")
        return value

    def _source(self, node: ast.expr) -> str:
        return self._as_written(ast.get_source_segment(self._text, node) or "")

    def _as_written(self, text: str) -> str:
        return re.sub(_QUOTED.format(r"\d+"), lambda e: f"`{self._names.get(e[0], e[0])}`", text)

    def _fault(self, node: ast.expr, problem: str) -> InputError:
        return InputError(f"{self._subject}: {self._source(node)!r:.80} {problem}")
