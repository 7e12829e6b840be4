import json
from typing import NamedTuple

import pytest

from mipcallbacks.cli import app


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    def run(*arguments):
        capfd.readouterr()
        return Run(app.run([str(argument) for argument in arguments]), *capfd.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="problem.json"):
        path = tmp_path / name
        path.write_text(content if isinstance(content, str) else json.dumps(content, indent=1))
        return path

    return to_file
