import pytest

import instances
from formulations.network_design.read import read_statement
from mipcallbacks.core.errors import InputError


def stated(folder, text, **settings):
    (folder / "input").write_text(text, encoding="utf-8")
    return read_statement(instances.read(folder / "input", **settings))


def refusal(folder, text):
    with pytest.raises(InputError) as caught:
        stated(folder, text)
    assert str(caught.value).startswith(f"{folder / 'input'}, line {caught.value.line}: ")
    return caught.value


def assert_refused_at_its_line(folder, text, old, new, cause):
    error = refusal(folder, text.replace(old, new, 1))
    assert cause in error.cause
    assert error.line == text[: text.index(old)].count("\n") + 1
