"""The manual's examples give the output that it shows."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import bernphase as bp
from bernphase.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = {
    page.name: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
COMMANDS = [
    pair for text in PAGES.values() for pair in re.findall(r"```console\n\$ bernphase (.*)\n([^`]*)```", text)
]


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if "```pycon" in text])
def test_python_examples(name):
    source = "\n".join(re.findall(r"```pycon\n(.*?)```", PAGES[name], re.DOTALL))
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(source, {}, name, name, 0))
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize(("command", "shown"), COMMANDS, ids=[command for command, _ in COMMANDS])
def test_command_examples(command, shown, capsys):
    assert main(shlex.split(command)) == 0
    assert capsys.readouterr().out == shown


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for page, anchor in re.findall(r"\]\((?:docs/)?([\w-]+\.md)?(?:#([\w-]+))?\)", PAGES[name]):
        headings = re.findall(r"^#+ (.*)", PAGES[page or name], re.MULTILINE)
        assert anchor in ["", *(re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings)]


@pytest.mark.parametrize("name", bp.__all__)
def test_every_public_name_is_documented_and_typed(name):
    assert getattr(bp, name).__doc__
    assert re.search(rf"`{name}\b", PAGES["interface.md"])
    assert f" {name} as {name}" in Path(bp.__file__).with_suffix(".pyi").read_text(encoding="utf-8")
