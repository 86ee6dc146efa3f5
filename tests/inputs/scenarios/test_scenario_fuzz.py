"""Seeded fuzzing: whatever is typed, the answer is a sound scenario or a one-line error.

FUZZ_CASES=20000 in the environment makes a longer run.
"""

import datetime
import math
import os
import random
import tomllib
from contextlib import contextmanager

import numpy as np
import pytest

from queuebounds.inputs.scenarios.files import bundled, dumps, load
from queuebounds.models.errors import InputError
from support import ROOT

CASES = int(os.environ.get("FUZZ_CASES", "400"))
NUMBERS = ["0", "1", "2", "3.5", "0.001", "1e-300", "1e12", "1e300", "pi", "t", "t", "t"]
TOKENS = [*NUMBERS, *"+-*/^(),.e_'\"[]{}\\\n\0\u0663\u00b2", "**", "sin", "min", "n", "__import__"]
VALUES = [
    *(0, 1, -1, 0.5, 7, 1e-320, 1e300, 10**400, math.inf, -math.inf, math.nan, True),
    *("", "t", "n", "inf", "1/0", "\0", "hour", "07:00", "custom", datetime.time(7)),
    *([], [1], [[0, 1]], [[]], [{}], ["a"], {}, {"steps": [[0, 1], [1, 2]]}, {"steps": 1}),
    *({"file": 1}, {"file": ""}, {"file": "\0"}, {"zeta": 1.5}, {"pmf": [1]}, {"fixed": 3}),
]
CUSTOM = """[queue]
kind = "custom"
jumps = [{ to = "n + 2", rate = "1 + cos(t)" }, { to = "n - 1", rate = 3, weight = "min(n, 3)" }]
[run]
times = [1, 2.5]
"""
TEXTS = [
    CUSTOM,
    (ROOT / "tests" / "fixtures" / "scenario-format-1.toml").read_text(),
    *(bundled()[name] for name in ("catastrophe-1", "skipping-2", "group-service")),
]

pytestmark = pytest.mark.filterwarnings("error")


@contextmanager
def clean(case, refusals):
    try:
        yield
    except InputError as error:
        assert "\n" not in str(error) and len(str(error)) < 600, case
        refusals.append(case)
    except Exception as error:
        error.add_note(f"input: {case!r}")
        raise


def check_sound(scenario):
    times = np.linspace(0, scenario.horizon, 57)
    for rate in scenario.queue.rates().values():
        values = rate(times)
        assert np.isfinite(values).all() and values.min() >= -1e-9 * (1 + values.max())
    assert load(tomllib.loads(dumps(scenario))).spec() == scenario.spec()


def with_arrival(text):
    queue = {"kind": "multiserver", "arrival": text, "service": 1, "servers": 1}
    return load({"queue": queue, "run": {"horizon": 3}})


def formula(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(NUMBERS)
    a, b = formula(rng, depth - 1), formula(rng, depth - 1)
    function = rng.choice(["sin", "cos", "exp", "log", "sqrt", "abs", "floor", "-"])
    sign = rng.choice(["+", "-", "*", "/", "**"])
    return rng.choice(
        [f"{function}({a})", f"({a} {sign} {b})", f"{a} {sign} {b}", f"max({a}, {b})"]
    )


@pytest.mark.long
def test_formulas_are_refused_or_mean_what_they_mean_in_python():
    rng, refusals = random.Random(1), []
    names = {name: getattr(math, name) for name in ("sin", "cos", "exp", "log", "sqrt", "pi")}
    names["floor"] = lambda x: float(math.floor(x))
    for _ in range(CASES):
        text = formula(rng, 3)
        with clean(text, refusals):
            scenario = with_arrival(text)
            check_sound(scenario)
            try:
                expected = float(eval(text, names | {"t": 1.37}))
            except (ArithmeticError, ValueError, TypeError):
                continue
            if "e12" not in text and "e300" not in text:  # else the last bit decides
                assert scenario.queue.arrival(1.37) == pytest.approx(expected, 1e-6, 1e-9)
    assert 0.1 < len(refusals) / CASES < 0.9


def test_token_soup():
    rng, refusals = random.Random(2), []
    for _ in range(3 * CASES):
        text = "".join(rng.choices(TOKENS, k=rng.randint(0, 7)))
        with clean(text, refusals):
            check_sound(with_arrival(text))
    assert 0 < len(refusals) < 3 * CASES


def places(node):
    for key, item in list(node.items() if isinstance(node, dict) else enumerate(node)):
        yield node, key
        if isinstance(item, dict | list):
            yield from places(item)


@pytest.mark.long
def test_any_value_in_any_place():
    rng, refusals = random.Random(3), []
    for _ in range(2 * CASES):
        document = tomllib.loads(rng.choice(TEXTS))
        node, key = rng.choice(list(places(document)))
        if rng.random() < 0.1:
            del node[key]
        else:
            node[key] = rng.choice(VALUES)
        with clean(document, refusals):
            check_sound(load(document))
    assert 0.5 < len(refusals) / (2 * CASES) < 1


def test_damaged_files(tmp_path):
    rng, refusals, path = random.Random(4), [], tmp_path / "damaged.toml"
    for _ in range(CASES):
        data = bytearray(rng.choice(TEXTS).encode(rng.choice(["utf-8", "utf-8", "utf-16"])))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            patch = rng.choice([rng.randbytes(1), b"", rng.choice(TOKENS).encode()])
            data[at : at + rng.choice([0, 1, 1, 10, 1000])] = patch
        path.write_bytes(data)
        with clean(bytes(data), refusals):
            check_sound(load(path))
    assert 0.5 < len(refusals) / CASES < 1
