"""Running the commands that need no sockets inside the test's own process."""

import json
from typing import NamedTuple

import pytest

from dstbc_tools.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def call(capsys, *arguments):
    with pytest.raises(SystemExit) as leaving:
        main.main(list(map(str, arguments)), prog_name="dstbc")
    return Outcome(leaving.value.code, *capsys.readouterr())
