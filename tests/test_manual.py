"""The README and the manual say what the product does."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import netsim
import predictors
from netsim.cli.main import make_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("scenarios/**/*.md")]
COMMANDS = typer.main.get_command(make_app()).commands


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages(language=None):
    chosen = [page for page in PAGES if language is None or blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda p: p.relative_to(ROOT).as_posix())


@pages("python")
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)


@pages("sh")
def test_the_commands_and_their_flags_exist(page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        if line.startswith("netsim "):
            _, name, *words = shlex.split(line, comments=True)
            known = {o for p in COMMANDS[name].params for o in (*p.opts, *p.secondary_opts)}
            used = {word.partition("=")[0] for word in words if word.startswith("--")}
            assert used <= known | {"--help"}, line


@pages()
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_lists_every_public_name_and_command():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [*netsim.__all__, *predictors.__all__, *(f"netsim {name}" for name in COMMANDS)]
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []
