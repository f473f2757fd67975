"""The commands that the chapter on your own data prints are the ones whose output it shows."""

import re
import shlex
from pathlib import Path

PAGE = Path(__file__).parents[2] / "book/own_data.md"


def test_each_printed_command_is_the_one_that_is_run():
    text = PAGE.read_text("utf-8")
    printed = re.findall(r"^```bash\n(.*)\n```$", text, re.MULTILINE)
    run = re.findall(r'shell\("""(.*?)"""\)', text, re.DOTALL)
    assert printed
    assert [shlex.split(line) for line in printed] == [shlex.split(line) for line in run]
