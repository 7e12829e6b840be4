"""A damaged file gives a problem or our own error, and nothing else."""

import os
import random
import re

import pytest

from mipcallbacks import InputError
from mipcallbacks.problems.files import load_problem

from .samples import SAMPLES

ROUNDS = int(os.environ.get("MIPCALLBACKS_FUZZ_ROUNDS", 60))
ODD = [
    "",
    "0",
    "-1",
    "1e999",
    "1e-320",
    "1000000000",
    "9" * 400,
    "nan",
    "1,5",
    "2.5",
    "null",
    "true",
    "[]",
    "{}",
    '""',
    "é",
    "²",
    "\n",
    *'()[]{}<>";,',
]


def damaged(text, draw):
    tokens = re.findall(r'"[^"\n]*"|[\w.+-]+|\s+|.', text)
    for _ in range(draw.choice([1, 1, 2, 4])):
        place, kind = (
            draw.choice([k for k, token in enumerate(tokens) if token.strip()] or [0]),
            draw.random(),
        )
        if kind < 0.6:
            tokens[place] = draw.choice(ODD)
        elif kind < 0.85:
            tokens[place] = draw.choice(tokens)
        elif kind < 0.95:
            tokens[place:place] = tokens[place : place + draw.randint(1, 20)]
        else:
            del tokens[place + 1 :]
    return "".join(tokens)


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_is_refused_or_harmless(tmp_path, name):
    (text, settings), path, draw, refused = SAMPLES[name], tmp_path / name, random.Random(name), 0
    for _ in range(ROUNDS):
        path.write_text(damaged(text, draw), encoding="utf-8")
        try:
            assert load_problem(path, settings).lines["Problem"]
        except InputError:
            refused += 1
    assert refused > ROUNDS // 10
