"""Follow the README and the tutorial as a reader would, in an empty folder.

A YAML block that opens with a comment naming a file is saved as that file, and Python blocks are
run. In shell blocks, `bifatlas` and `cd` are run. `<!-- not run -->` before a block skips it.
"""

import contextlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from bifatlas.cli import main

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"(<!-- not run -->\s*)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def bifatlas(arguments):
    if arguments[0] == "run":
        command = [sys.executable, "-m", "bifatlas", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout + done.stderr
    else:
        assert main(arguments) == 0, arguments


def follow(page, monkeypatch):
    """Carry out a page's blocks in order, and return the `bifatlas` commands among them."""
    commands, namespace = [], {}
    for skipped, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if skipped:
            continue
        if language == "yaml" and (named := re.match(r"# (\S+\.ya?ml)\b", text)):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            with contextlib.ExitStack() as stack:
                stack.callback(plt.close, "all")
                exec(compile(text, str(page), "exec"), namespace)
        elif language in ("sh", "bash", "console"):
            for line in text.replace("\\\n", " ").splitlines():
                if found := re.match(r"(?:\$ )?(?:\.venv/bin/)?bifatlas (.*)", line):
                    commands.append(shlex.split(found[1], comments=True))
                    bifatlas(commands[-1])
                elif (found := re.fullmatch(r"(?:\$ )?cd (\S+)", line)) and Path(found[1]).is_dir():
                    monkeypatch.chdir(found[1])
    return [command[0] for command in commands]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
