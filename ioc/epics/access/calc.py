"""The expressions of an access rule's CALC, with the operators and precedence of EPICS base."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

INPUT_LETTERS = "ABCDEFGHIJKLMNOPQRSTU"
MAX_CHARACTERS = 200

_Node = Callable[[Mapping[str, float]], Any]


def _int32(number: float, end: int = 2**32) -> int:
    if not -(2**31) <= number < end:
        raise OverflowError("C leaves it open what integer this is")
    return (int(number) + 2**31) % 2**32 - 2**31


def _bits(operation: Callable[..., int]) -> Callable[..., int]:
    return lambda *numbers: _int32(operation(*map(_int32, numbers)) % 2**32)


# Each with its precedence. All associate to the left, and bind less tightly than any prefix.
_BINARY: dict[str, tuple[int, Callable[..., Any]]] = {
    "||": (1, np.logical_or),
    **dict.fromkeys(("|", "OR"), (1, _bits(operator.or_))),
    "XOR": (1, _bits(operator.xor)),
    "&&": (2, np.logical_and),
    **dict.fromkeys(("&", "AND"), (2, _bits(operator.and_))),
    "<<": (2, _bits(lambda a, b: a << (b & 31))),
    ">>": (2, _bits(lambda a, b: a >> (b & 31))),
    ">>>": (2, lambda a, b: _int32(a) % 2**32 >> (_int32(b) & 31)),
    **dict.fromkeys(("=", "=="), (3, operator.eq)),
    **dict.fromkeys(("#", "!="), (3, operator.ne)),
    "<": (3, operator.lt), "<=": (3, operator.le), ">": (3, operator.gt), ">=": (3, operator.ge),
    "+": (4, operator.add), "-": (4, operator.sub),
    "*": (5, operator.mul), "/": (5, np.divide),
    "%": (5, lambda a, b: np.fmod(float(_int32(a, 2**31)), _int32(b, 2**31))),
    **dict.fromkeys(("^", "**"), (6, np.power)),
}  # fmt: skip
_PREFIX: dict[str, Callable[..., Any]] = {
    "-": operator.neg, "!": np.logical_not, "~": _bits(operator.inv), "NOT": _bits(operator.inv),
    "ABS": abs, "SQR": np.sqrt, "SQRT": np.sqrt, "EXP": np.exp,
    "LOG": np.log10, "LN": np.log, "LOGE": np.log,
    "SIN": np.sin, "COS": np.cos, "TAN": np.tan, "SINH": np.sinh, "COSH": np.cosh, "TANH": np.tanh,
    "ASIN": np.arcsin, "ACOS": np.arccos, "ATAN": np.arctan,
    "CEIL": np.ceil, "FLOOR": np.floor, "NINT": lambda a: _int32(a + math.copysign(0.5, a), 2**31),
    "ISINF": np.isinf,
}  # fmt: skip
# Each with its number of arguments, or 0 for any.
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "ATAN2": (2, lambda x, y: np.arctan2(y, x)),
    "FMOD": (2, np.fmod),
    "MAX": (0, lambda *each: np.max(each)),
    "MIN": (0, lambda *each: np.min(each)),
    "FINITE": (0, lambda *each: np.isfinite(each).all()),
    "ISNAN": (0, lambda *each: np.isnan(each).any()),
}
_CONSTANTS = {"PI": math.pi, "D2R": math.pi / 180, "R2D": 180 / math.pi}
_CONSTANTS |= {"INF": math.inf, "NAN": math.nan}


def _longest_of(words: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(words, key=len, reverse=True)))


_OPERATOR = re.compile(_longest_of(_BINARY))
_OPERAND = re.compile(
    r"0X[0-9A-F]{1,8}|(\d+\.?\d*|\.\d+)(E[+-]?\d+)?|"
    + _longest_of([*_PREFIX, *_FUNCTIONS, *_CONSTANTS, *INPUT_LETTERS, "("]),
    re.ASCII,
)


class Calc:
    """Raises ValueError if the text is not an expression."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise ValueError(f"CALC is longer than {MAX_CHARACTERS} characters")
        self.text = text
        self.letters: set[str] = set()
        self._rest = text.strip().upper()
        self._root = self._conditional()
        if self._rest:
            raise self._unexpected("an operator")

    def value(self, inputs: Mapping[str, float]) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(self._root(inputs))
        except (ValueError, OverflowError):  # NaN or a huge number, where an integer is needed
            return math.nan

    def holds(self, inputs: Mapping[str, float]) -> bool:
        """As in base, only 1 is true."""
        return 0.99 < self.value(inputs) < 1.01

    def _conditional(self) -> _Node:
        test = self._binary(1)
        if not self._accept("?"):
            return test
        if_true = self._conditional()
        self._expect(":")
        if_false = self._conditional()
        return lambda inputs: if_true(inputs) if test(inputs) else if_false(inputs)

    def _binary(self, lowest: int) -> _Node:
        node = self._operand()
        while (match := _OPERATOR.match(self._rest)) and _BINARY[match[0]][0] >= lowest:
            self._accept(match[0])
            precedence, operation = _BINARY[match[0]]
            node = _applied(operation, node, self._binary(precedence + 1))
        return node

    def _operand(self) -> _Node:
        if not (match := _OPERAND.match(self._rest)):
            raise self._unexpected("a number, an input or a function")
        self._accept(word := match[0])
        if word in _PREFIX:
            return _applied(_PREFIX[word], self._operand())
        if word in _FUNCTIONS:
            return self._call(word)
        if word == "(":
            inner = self._conditional()
            self._expect(")")
            return inner
        if word in _CONSTANTS or not word.isalpha():
            number = _int32(int(word, 16)) if word[:2] == "0X" else _CONSTANTS.get(word, word)
            return _applied(partial(float, number))
        self.letters.add(word)
        return operator.itemgetter(word)

    def _call(self, name: str) -> _Node:
        count, function = _FUNCTIONS[name]
        self._expect("(")
        arguments = [self._conditional()]
        while self._accept(","):
            arguments.append(self._conditional())
        self._expect(")")
        if count not in (0, len(arguments)):
            raise ValueError(f'CALC("{self.text}"): {name} takes {count} arguments')
        return _applied(function, *arguments)

    def _accept(self, word: str) -> bool:
        if found := self._rest.startswith(word):
            self._rest = self._rest.removeprefix(word).lstrip()
        return found

    def _expect(self, mark: str) -> None:
        if not self._accept(mark):
            raise self._unexpected(repr(mark))

    def _unexpected(self, wanted: str) -> ValueError:
        found = repr(self._rest[:20]) if self._rest else "its end"
        return ValueError(f'CALC("{self.text}"): expected {wanted}, found {found}')


def _applied(function: Callable[..., Any], *arguments: _Node) -> _Node:
    return lambda inputs: float(function(*(each(inputs) for each in arguments)))
