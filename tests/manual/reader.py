"""A reader who types a page's blocks, one after the other."""

import ast
import contextlib
import glob
import io
import os
import re
import shlex
import warnings
from itertools import pairwise
from pathlib import Path

from ctstudio import AccuracyWarning
from ctstudio.cli.main import main
from tests.manual.blocks import expected_status, expected_warnings
from tests.manual.data_blocks import READERS, read_data
from tests.manual.not_run import check_instead

ONLY_SHOWN = ("text",)
OUTPUT_FLAGS = ("-o", "--output", "--save-scan", "--images", "--batch")


class Reader:
    def __init__(self, samples):
        self.samples, self.names = samples, {"__name__": "__main__"}

    def follow(self, block):
        if block.file_name:
            Path(block.file_name).parent.mkdir(parents=True, exist_ok=True)
            Path(block.file_name).write_text(block.text, "utf-8")
        if block.language == "sh":
            for line in block.text.replace("\\\n", " ").splitlines():
                self.type_line(line)
        elif block.language == "python":
            self.run_python(block.text)
        elif block.language in READERS:
            read_data(block)
        else:
            assert block.language in ONLY_SHOWN, f"its language must be sh, python, text or one of {list(READERS)}"

    def type_line(self, line):
        if not (words := shlex.split(line, comments=True)):
            return
        words[0] = re.sub(r"^\.venv/bin/|(?<=python)3$", "", words[0])
        if "&&" in words:
            at = words.index("&&")
            self.type_line(shlex.join(words[:at]))
            self.type_line(shlex.join(words[at + 1 :]))
        elif check := check_instead(words):
            check(words)
        elif words[0] == "cd":
            os.chdir(words[1])
        else:
            assert words[0] == "ctstudio", f"'{line}' cannot be run; see tests/manual/not_run.py"
            self.run_ctstudio(words[1:], line)

    def run_ctstudio(self, words, line):
        for before, word in pairwise(words):
            if before not in OUTPUT_FLAGS:
                self.samples.provide(word)
        words = [one for word in words for one in (sorted(glob.glob(word)) if "*" in word else [word])]
        with contextlib.redirect_stderr(said := io.StringIO()):
            try:
                status = main(words)
            except SystemExit as end:  # after --help
                status = end.code
        assert status == expected_status(line), f"'{line}' ended with status {status}: {said.getvalue()}"
        require_expected(re.findall(r"Warning: (.*)", said.getvalue()), line)

    def run_python(self, code):
        for name in _files_read(code):
            self.samples.provide(name)
        with warnings.catch_warnings(record=True) as issued:
            warnings.simplefilter("always", AccuracyWarning)
            exec(code, self.names)
        require_expected([str(one.message) for one in issued if one.category is AccuracyWarning], code)


def require_expected(messages, code):
    expected = expected_warnings(code)
    unexpected = [message for message in messages if not any(words.lower() in message.lower() for words in expected)]
    assert not unexpected, f"{code}\nwarned: {unexpected}"
    missing = [words for words in expected if not any(words.lower() in message.lower() for message in messages)]
    assert not missing, f"{code}\ndid not warn: {missing}"


def _files_read(code):
    """The strings in the code, apart from the paths that it saves to."""
    nodes = list(ast.walk(ast.parse(code)))
    saved = [
        one for call in nodes if isinstance(call, ast.Call) and "save" in ast.unparse(call.func) for one in call.args
    ]
    return [
        one.value for one in nodes if isinstance(one, ast.Constant) and isinstance(one.value, str) and one not in saved
    ]
