"""The manual's examples give the output that it shows."""

import doctest
import re
import runpy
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
BLOCKS = {
    name: re.findall(r"```(pycon|console|sh)\n(.*?)```", text, re.DOTALL) for name, text in PAGES.items()
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAGES if BLOCKS[name]])
def test_examples_in_their_order(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    names = {}
    for kind, block in BLOCKS[name]:
        if kind == "pycon":
            example = doctest.DocTestParser().get_doctest(block, names, name, name, 0)
            outcome, names = doctest.DocTestRunner().run(example, clear_globs=False), example.globs
            assert outcome.attempted > 0
            assert outcome.failed == 0
            continue
        if kind == "sh":
            commands = [shlex.split(line, comments=True) for line in block.splitlines()]
            assert all(main(words[1:]) == 0 for words in commands if words[:1] == ["bernphase"])
            capsys.readouterr()
            continue
        command, _, shown = block.removeprefix("$ ").partition("\n")
        program, *words = shlex.split(command)
        if program == "python":
            runpy.run_path(str(ROOT / words[0]), run_name="__main__")
        else:
            assert program == "bernphase"
            assert main(words) == 0
        out, err = capsys.readouterr()
        assert out == shown
        assert re.sub("bernphase: compiling .*\n", "", err) == ""


@pytest.mark.heavy
@pytest.mark.slow
def test_one_command_draws_every_picture(tmp_path):
    assert runpy.run_path(str(ROOT / "docs" / "pictures.py"))["main"](tmp_path) == 0
    shown = {name for text in PAGES.values() for name in re.findall(r"pictures/([\w-]+\.png)", text)}
    for folder in (tmp_path, ROOT / "docs" / "pictures"):
        assert {path.name for path in folder.iterdir()} == shown


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for page, anchor in re.findall(r"\]\((?:docs/)?([\w-]+\.md)?(?:#([\w-]+))?\)", PAGES[name]):
        headings = re.findall(r"^#+ (.*)", PAGES[page or name], re.MULTILINE)
        assert anchor in ["", *(re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings)]


@pytest.mark.parametrize("name", bp.__all__)
def test_every_public_name_is_documented_and_typed(name):
    assert getattr(bp, name).__doc__
    assert re.search(rf"`{name}`|::: bernphase.{name}\n", PAGES["reference.md"])
    assert f" {name} as {name}" in Path(bp.__file__).with_suffix(".pyi").read_text(encoding="utf-8")
