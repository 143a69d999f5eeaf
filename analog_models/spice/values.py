"""SPICE's numbers and `{expressions}`. An expression is parsed and worked out, never run."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

_POWERS = {"t": 12, "g": 9, "meg": 6, "k": 3, "r": 0, "m": -3, "u": -6, "n": -9, "p": -12}
_POWERS |= {"f": -15, "a": -18}
_MIL = 25.4e-6
#: Digits, an exponent, a scale, the digits that follow it in `4k7`, and a unit.
_NUMBER = r"(\d+\.?\d*|\.\d+)(?:e([+-]?\d{1,3}))?(?:(meg|mil|[tgkrmunpfa])(\d*))?[a-zω]*"
_TOKEN = re.compile(rf"(?P<name>[a-z_]\w*)|{_NUMBER}")
_LONGEST = 2000
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{n: getattr(math, n) for n in ("sqrt", "exp", "log", "log10", "pow", "floor", "ceil")},
    **{n: getattr(math, n) for n in ("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")},
    **{"ln": math.log, "pwr": math.pow, "abs": abs, "min": min, "max": max},
}


class Scope:
    """Parameters, each worked out when it is first needed. Faults are `ValueError`s."""

    def __init__(self, texts: Mapping[str, str], outer: "Scope | None" = None) -> None:
        self.texts, self.known, self._outer = dict(texts), dict[str, float](), outer
        self._open: set[str] = set()

    def value(self, text: str) -> float:
        """What a number or an expression, in lower case, comes to."""
        if len(text) > _LONGEST:
            raise ValueError(f"an expression can have {_LONGEST} characters, at most")
        plain = text.strip("'\"").translate({ord("{"): "(", ord("}"): ")", ord("^"): "**"})
        try:
            found = self._of(ast.parse(_TOKEN.sub(_python, plain).strip(), mode="eval").body)
        except (SyntaxError, TypeError, RecursionError, MemoryError):
            raise ValueError(f"cannot read the value `{text[:60]}`") from None
        except ArithmeticError:
            found = math.inf
        if not math.isfinite(found):
            raise ValueError(f"`{text[:60]}` is not a finite number")
        return found

    def _named(self, name: str) -> float:
        if name in self.known:
            return self.known[name]
        if name in self.texts and name not in self._open:
            self._open.add(name)
            self.known[name] = self.value(self.texts[name])
            return self.known[name]
        if name in self._open and not self._outer:
            raise ValueError(f"the parameter `{name}` depends on itself")
        if self._outer:
            return self._outer._named(name)
        if name != "pi":
            raise ValueError(f"`{name}` is no number, and no `.param` gives it")
        return math.pi

    def _of(self, part: Any) -> float:
        match part:
            case ast.Constant(float(number)):
                return number
            case ast.Name(name):
                return self._named(name[1:])
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._of(left), self._of(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._of(operand))
            case ast.Call(ast.Name(name), args, []) if name[1:] in _FUNCTIONS:
                return float(_FUNCTIONS[name[1:]](*map(self._of, args)))
        raise SyntaxError


def _python(token: re.Match[str]) -> str:
    """A name that is no keyword of Python's, or a plain float."""
    name, digits, exponent, scale, decimals = token.groups()
    if name:
        return f"_{name}"
    if decimals:
        digits += f".{decimals}"
    try:
        number = float(f"{digits}e{int(exponent or 0) + _POWERS.get(scale, 0)}")
    except ValueError:
        raise SyntaxError from None
    return f" {min(number * (_MIL if scale == 'mil' else 1), 1e308)!r} "
