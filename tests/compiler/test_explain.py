"""The manual's walk through the compiler is what the compiler prints."""

import re
from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()


def test_the_manual_shows_each_pass_as_it_is(capsys):
    section = PAGE.split("### One formula through the passes")[1].split("\n#")[0]
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", section, re.MULTILINE | re.DOTALL)
    [code] = [text for language, text in blocks if language == "py"]
    exec(code, {})
    assert capsys.readouterr().out == "".join(text for kind, text in blocks if kind == "text")
