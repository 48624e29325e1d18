"""The manual's examples run. `dstbc reproduce` in full is left to the benchmarks."""

import re
import shlex
from pathlib import Path

import pytest

from dstbc import named_code
from dstbc_tools.code_files import read_code

DOCS = Path(__file__).parents[3] / "docs"
TEXT = "".join(
    (DOCS / f"{page}.md").read_text("utf-8") for page in ("codes", "power", "error-rates")
)


def examples(language):
    found = re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize("line", "".join(examples("sh")).splitlines())
def test_commands(dstbc, line):
    outcome = dstbc(*shlex.split(line)[1:])
    assert outcome.status == 0, outcome.err


@pytest.mark.parametrize(
    "source", examples("python"), ids=lambda source: source.split("\n")[2][:30]
)
def test_python(source):
    exec(source, {})


def test_the_code_file():
    (text,) = examples("toml")
    Path("example.toml").write_text(text)
    assert read_code(Path("example.toml")) == named_code("rajan-rajan", 4)
