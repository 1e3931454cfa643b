"""Our CALC against the one in EPICS base's libCom."""

import ctypes
import math
import random

import pytest
from epicscorelibs.path import get_lib

from ioc.epics.access.calc import Calc

COM = ctypes.CDLL(get_lib("Com"))
INPUTS = {"A": 0.0, "B": 1.0, "C": -2.5, "D": 6.0, "U": 3.0}
LEAVES = [*INPUTS, "a", "2", ".5", "1e1", "0x1F", "PI", "D2R"]
PREFIXES = "- ! ~ NOT ABS SQR SQRT EXP LOG LN LOGE SIN COS TAN ATAN TANH CEIL FLOOR NINT"
OPERATORS = "|| | OR XOR && & AND << >> >>> = == # != < <= > >= + - * / % ^ **"


def in_base(text):
    """The value, or None if base does not take the expression."""
    program, result = ctypes.create_string_buffer(4096), ctypes.c_double()
    inputs = (ctypes.c_double * 21)(*(INPUTS.get(chr(65 + at), 0) for at in range(21)))
    if COM.postfix(text.encode(), program, ctypes.byref(ctypes.c_short())):
        return None
    assert COM.calcPerform(inputs, ctypes.byref(result), program) == 0
    return result.value


def expression(rng, depth):
    if depth == 0:
        return rng.choice(LEAVES)
    one, two, three = (expression(rng, rng.randrange(depth)) for _ in range(3))
    binary = f"{one} {rng.choice(OPERATORS.split())} {two}"
    return rng.choice(
        [
            *(binary, binary, binary, f"({binary})"),
            f"{rng.choice(PREFIXES.split())} {one}",
            f"{rng.choice(['MAX', 'min', 'ATAN2', 'FMOD', 'FINITE', 'ISNAN'])}({one},{two})",
            f"({one} ? {two} : {three})",
        ]
    )


def test_random_expressions_have_the_value_that_base_gives_them():
    rng, compared = random.Random(3), 0
    for text in (expression(rng, 3) for _ in range(3000)):
        ours = Calc(text).value(INPUTS)
        if not math.isnan(ours):  # C leaves it open what 1e30 is as an integer
            assert ours == pytest.approx(in_base(text), rel=1e-9), text
            compared += 1
    assert compared > 2500


@pytest.mark.parametrize("text", ["A?B:A?C:D", "B?A?C:D:U", "BANDD", "-D**2", "A=0&&B#0", " B "])
def test_unbracketed_forms_group_as_in_base(text):
    assert Calc(text).value(INPUTS) == in_base(text)


@pytest.mark.parametrize(
    "text", ["", "A B", "A=", "(A", "A)", "A?B", "FMOD(A)", "Z", "A===1", "+A"]
)
def test_what_base_refuses_is_refused(text):
    assert in_base(text) is None
    with pytest.raises(ValueError, match="CALC"):
        Calc(text)


def test_only_one_is_true():
    assert [Calc(text).holds(INPUTS) for text in ("B", "D", "A", "A/A")] == [True] + [False] * 3
