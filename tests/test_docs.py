"""The manual's examples run and print what it shows, and its links lead somewhere.

A `text` block right after a `python` block is that example's output. To fill in the outputs of
some pages, run `python -m tests.test_docs PAGE...`, and then read the prose around them again.
"""

import contextlib
import io
import re
import runpy
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import rarlab as rl
from rarlab import cli
from tests.marks import slow_if

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.S)
WIDE_TABLES = "display.width", 120, "display.max_columns", 20, "display.max_colwidth", 60


def read(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def printed_by(text):
    """Run a page's examples as one script in an empty folder, and return the output of each."""
    script = "".join(f"{code}print(end='\\f')\n" for code, _ in EXAMPLE.findall(text))
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        pd.option_context(*WIDE_TABLES),
    ):
        Path("examples.py").write_text(script, encoding="utf-8")
        runpy.run_path(Path(folder, "examples.py"))
    return re.sub(r" +\n", "\n", printed.getvalue()).split("\f")[:-1]


def fill_in_outputs(page):
    outputs = iter(printed_by(read(page)))

    def with_output(example):
        output = next(outputs)
        return f"```python\n{example[1]}```\n" + (output and f"\n```text\n{output}```\n")

    page.write_text(EXAMPLE.sub(with_output, read(page)), encoding="utf-8")


def prose_of(page):
    return re.sub(r"```.*?```", "", read(page), flags=re.S)


def links_of(page):
    """Give the file and the anchor of each link within the repository."""
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose_of(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in links]


def anchors_of(page):
    """Name the headings as GitHub does."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page",
    slow_if(
        lambda page: page.parent.name == "guides", [x for x in PAGES if EXAMPLE.search(read(x))]
    ),
    ids=name_of,
)
def test_examples_print_what_is_shown(page):
    assert printed_by(read(page)) == [shown for _, shown in EXAMPLE.findall(read(page))]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_a_heading(page):
    broken = [
        (target, anchor)
        for target, anchor in links_of(page)
        if not target.exists() or (anchor and anchor not in anchors_of(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {target for target, _ in links_of(README)}


def test_the_commands_for_a_log_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = pd.DataFrame({"arm": ["drug", "control"] * 3, "outcome": [1, 0, 1, 1, 0, 0]})
    log.to_csv("log.csv", index=False)
    log.assign(outcome=log["outcome"].map({1: "alive", 0: "dead"})).to_excel(
        "log.xlsx", index=False
    )
    rl.solve_crdp(6).save("design.rarlab")
    text = "".join(read(page) for page in PAGES)
    trial = rl.Trial(rl.CompleteRandomization(), 12, looks=2, stopping=rl.Spending())
    trial.save("protocol.rarlab")
    commands = re.findall(r"^rarlab ((?:next|analyze|look|forecast) .*)", text, re.M)
    assert commands
    for command in commands:
        run = CliRunner().invoke(cli.main, command)
        assert run.exit_code == 0, run.output


if __name__ == "__main__":
    for name in sys.argv[1:]:
        fill_in_outputs(Path(name))
