import contextlib
import math
import random
import subprocess
import sys

import pytest

from agent.channels.formula import Formula
from drivers.settings import SettingError

VALUES = {"a": 3.0, "b": -4.0, "pz-1": 10.0, "pz": 7.0, "in": 2.0, "µ": 5.0, "1st": 6.0, "12": 1.5}


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("a-b", 7),
        ("1 + a^2 * 2", 19),
        ("-a^2", -9),
        ("1.38 * max(a, 0)**2.5", 1.38 * 9 * math.sqrt(3)),
        ("{pz-1} - pz - 1", 2),
        ("in * µ + 1st + {12}", 17.5),
        ("mean(a, b, pz) + sum(a, b) + median(a, b, pz, µ)", 2 - 1 + 4),
        ("hypot(a, b) * sin(pi / 2) + ln(exp(1)) + log10(1e+2)", 8),
        ("a if b > 0 else\n 007", 7),
    ],
)
def test_arithmetic(text, result):
    assert Formula(text, VALUES).evaluate(VALUES) == pytest.approx(result)


@pytest.mark.parametrize("text", ["a / 0", "sqrt(b)", "b^0.5", "a^9^9^9^9", "ln(b)"])
def test_what_has_no_result(text):
    assert math.isnan(Formula(text, VALUES).evaluate(VALUES))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("pz-1 * 2", r"write \{pz-1\}"),
        ("a + pzz", "did you mean 'pz'"),
        ("open(a)", "no function 'open'"),
        ("a[0]", "no meaning"),
        ("'a' * a", "no meaning"),
        ("a # and b", "no meaning"),
        ("(a).real", "no meaning"),
        ("a << 9", "cannot be read"),
        ("max(*a)", "only arithmetic"),
        ("max(a, **a)", "only arithmetic"),
        ("2(a)", "missing before a bracket"),
        ("1,5 * a", "decimals with a point"),
        ("sqrt(a, b)", "takes 1 value"),
        ("a + mean()", "at least 1"),
        ("log(a)", "ln and log10"),
        ("1e999 * a", "too large"),
        ("1 + 2", "at least one channel"),
        ("", "cannot be read"),
        ("-" * 500 + "a", "nested"),
        ("(" * 400 + "a" + ")" * 400, "cannot be read"),
        ("a + " * 300 + "a", "1000 characters"),
    ],
)
def test_anything_else_is_refused(text, said):
    with pytest.raises(SettingError, match=said):
        Formula(text, VALUES)


def test_any_text_is_refused_or_gives_a_number():
    words = [*"ab()+-*/^,<{}. 09", "max(", "sqrt(", " if ", " else ", "1e300", "pi", "**"]
    choose, taken = random.Random(1), 0
    for _ in range(5000):
        with contextlib.suppress(SettingError):
            formula = Formula("".join(choose.choices(words, k=choose.randint(1, 7))), VALUES)
            assert type(formula.evaluate(dict.fromkeys(formula.inputs, -2.0))) is float
            taken += 1
    assert taken > 50


def test_a_site_without_a_formula_does_not_load_the_evaluator():
    code = (
        "import sys; from agent.station import loop; from agent.config.site import load_site; "
        "load_site('config.toml'); sys.exit('simpleeval' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
