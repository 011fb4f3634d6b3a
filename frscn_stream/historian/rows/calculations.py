"""Inputs that are calculated from tags. Python's parser reads them, and nothing is ever run."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from frscn_stream.errors import InputError

Step = str | float | tuple[Callable[..., float], int]
"""A tag, a number, or a function of so many of the values before it."""

_LONGEST = 1_000
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.Pow: math.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "log": math.log, "ln": math.log, "log10": math.log10, "exp": math.exp, "sqrt": math.sqrt,
    "abs": abs, "min": min, "max": max,
}  # fmt: skip
_QUOTED_OR_POWER = re.compile(r"""(["'`])(.*?)\1|\^""")


class Calculation(msgspec.Struct, dict=True):
    """`tags` maps each name in the expression to the tag that it stands for."""

    name: str
    expression: str
    tags: dict[str, str]

    def __post_init__(self) -> None:
        self._steps = _steps(self.expression, self.tags.__getitem__)

    @classmethod
    def parse(cls, text: str, find: Callable[[str], str]) -> "Calculation":
        """From NAME=EXPRESSION. `find` gives the tag for a name, or an error."""
        name, _, expression = (part.strip() for part in text.partition("="))
        if not (name and expression):
            raise InputError(f'"{text}" is not NAME=EXPRESSION, as in "ratio=FI202 / FI101"')
        tags: dict[str, str] = {}
        _steps(expression, lambda given: tags.setdefault(given, find(given)))
        if not tags:
            raise InputError(f'"{text}" has no tag in it')
        return cls(name, expression, tags)

    def value(self, values: Mapping[str, Any]) -> float:
        """NaN if a tag has no value, or if the result is not a finite number."""
        stack: list[float] = []
        try:
            if any(math.isnan(values[tag]) for tag in self.tags.values()):
                return math.nan
            for step in self._steps:
                if isinstance(step, tuple):
                    function, count = step
                    stack[-count:] = [function(*stack[-count:])]
                else:
                    stack.append(float(values[step]) if isinstance(step, str) else step)
        except (ArithmeticError, ValueError, KeyError, TypeError):
            return math.nan
        return stack[0] if math.isfinite(stack[0]) else math.nan

    def __str__(self) -> str:
        return f"{self.name} = {self.expression}"


def _steps(expression: str, tag_for: Callable[[str], str]) -> list[Step]:
    """Each operation comes after its operands. A long sum is a deep tree, so nothing recurses."""
    if len(expression) > _LONGEST:
        raise InputError(f"the expression is over {_LONGEST} characters long; split it in two")
    text = _QUOTED_OR_POWER.sub(lambda part: repr(part[2]) if part[1] else "**", expression)
    try:
        with warnings.catch_warnings(action="ignore"):
            todo: list[ast.expr | Step] = [ast.parse(text, mode="eval").body]
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f'cannot read "{expression}". Check its brackets, and put a tag in quotes if its name '
            "starts with a digit or has spaces or signs in it"
        ) from None
    steps: list[Step] = []
    while todo:
        match node := todo.pop():
            case tuple():
                steps.append(node)
            case ast.Constant(str(name)):
                steps.append(tag_for(name))
            case ast.Constant(int(number) | float(number)) if abs(number) < 1e300:
                steps.append(float(number))
            case ast.Name() | ast.Attribute() if dotted := _dotted_name(node):
                steps.append(tag_for(dotted))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                todo += [(_OPERATORS[type(sign)], 2), right, left]
            case ast.UnaryOp(unary, operand) if type(unary) in _OPERATORS:
                todo += [(_OPERATORS[type(unary)], 1), operand]
            case ast.Call(ast.Name(name), operands, []) if _takes(name, len(operands)):
                todo += [(_FUNCTIONS[name], len(operands)), *reversed(operands)]
            case ast.expr():
                raise InputError(
                    f'cannot calculate "{ast.get_source_segment(text, node)}"; use tags, numbers, '
                    f"+ - * / ^ and {', '.join(_FUNCTIONS)}"
                )
    return steps


def _takes(function: str, count: int) -> bool:
    return count > 1 if function in ("min", "max") else count == 1 and function in _FUNCTIONS


def _dotted_name(node: ast.expr) -> str | None:
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    return ".".join([node.id, *reversed(parts)]) if isinstance(node, ast.Name) else None
