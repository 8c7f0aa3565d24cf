"""Follows a page of the manual as its reader would, block by block in the working folder.

| Block | What is done |
| --- | --- |
| Any, after text that ends in "`name.ext`:" | Saved under that name |
| `python` | Run, after the page's earlier blocks |
| `toml` | Loaded as a study, with a small one's keys for those that it lacks |
| `sh` | Checked by the shell. Each `sweep` command is parsed and its study loaded, and then run. |

What needs a cluster, the user's own data or a shipped workflow's minutes is not run. Nor is a
command on the store that it would have made.
"""

import re
import shlex
import subprocess
import tomllib
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

import typer

import sweep
from sweep.cli import application
from sweep.cli.options import StudyOptions

_BLOCK = re.compile(r"(?:`([\w.]+\.\w+)`:\n\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_MOST_CELLS = 200
_SMALL_STUDY = {
    "locations": {"sites": [{"name": "Delft", "latitude_deg": 52.0, "longitude_deg": 4.4}]},
    "model": {"signals": "G:L1", "sigma_code_m": 0.3},
    "faults": {"ionosphere": {"sizes": [0.1]}},
}


def blocks(page: Path) -> list[tuple[str, str, str]]:
    """The name to save it under, if any, the language and the text of each."""
    text = page.read_text(encoding="utf-8")
    found = _BLOCK.findall(text)
    assert 2 * len(found) == text.count("```"), "a block that is indented would go untested"
    return found


class Reader:
    def __init__(self, cli, not_made=()):
        self._cli = cli
        self._scope = {"__name__": "__main__"}
        self._not_made = set(not_made)

    def follow(self, page: Path, with_python: bool) -> None:
        found = blocks(page)
        for name, _, text in found:
            if name:
                Path(name).write_text(text, encoding="utf-8")
        for name, language, text in found:
            assert language in ("python", "toml", "sh", "csv", "matlab")
            if language == "python" and not name:
                code = compile(text, page.name, "exec")
                if with_python and "cluster=" not in text:
                    exec(code, self._scope)
            elif language == "toml":
                sweep.load_study(name or _completed(tomllib.loads(text)))
            elif language == "sh":
                subprocess.run(["sh", "-n"], input=text, text=True, check=True)
                for words, output in _commands(text):
                    self._type(words, output)

    def _type(self, words: list[str], output: str) -> None:
        name, *arguments = words
        command = typer.main.get_command(application([name])).commands[name]
        given = command.make_context(name, list(arguments)).params
        skipped = bool({*self._not_made, "--cluster"} & set(arguments))
        skipped |= name == "rtk" and "--demo" not in arguments
        if "study" in given:
            study = StudyOptions(*(given[each.name] for each in fields(StudyOptions))).load()
            shipped = not Path(given["study"]).exists() or study.definition.analysis == "integrity"
            skipped |= shipped or len(study.location_names) * len(study.times) > _MOST_CELLS
        if skipped:
            self._not_made |= {str(given.get("out"))}
            return
        done = self._cli(*words)
        assert done.status == 0, f"sweep {shlex.join(words)}: {done.err}"
        assert "no effect" not in done.err
        if output:
            Path(output).write_text(done.out, encoding="utf-8")


def _commands(text: str) -> Iterator[tuple[list[str], str]]:
    """The arguments of each `sweep` command, and the file that takes its output."""
    for line in re.split(r"\n|&&", text.replace("\\\n", " ")):
        command, _, output = line.partition(" > ")
        words = shlex.split(command, comments=True)
        if words[:1] == ["sweep"]:
            yield words[1:], output.strip()


def _completed(part: dict) -> dict:
    study = _SMALL_STUDY | part
    if study.get("analysis") == "success_rates":
        del study["faults"]
    return study
