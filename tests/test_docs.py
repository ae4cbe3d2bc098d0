"""The code and the links in README.md and docs/.

A page's blocks are taken in order, in one namespace, in a folder that starts with a copy of demos/.
Words after a block's language, which readers do not see, say what happens to it:

    python            run; with >>> prompts, as a doctest
    python fragment   only compiled
    sh run            each line is run, and must succeed
    sh                the pde-pareto commands are only parsed
    text              quoted: the page's commands so far must have printed its lines, in order
    text fragment     not checked
    toml              parsed
    ANY file=NAME     written to NAME, and not run
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path
from urllib.parse import unquote, urlsplit

import launching
import pytest
from markdown_it import MarkdownIt

from pde_pareto.cli import main as cli

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
ERROR_BAR = re.compile(r"\+/- \S+")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def commands(script):
    lines = script.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def parse_command(words):
    """Check the arguments of pde-pareto, also behind a launcher such as mpirun."""
    if words[0] in ("docker", "podman"):  # the image has the same name
        words = words[words.index("pde-pareto") + 1 :] if "pde-pareto" in words else []
    starts = [i for i, word in enumerate(words[:-1]) if Path(word).name == "pde-pareto"]
    if not starts:
        return
    arguments = words[starts[-1] + 1 :]
    ends = (i for i, word in enumerate(arguments) if re.match(r"\d?[<>]|[|&;]", word))
    arguments = arguments[: next(ends, None)]
    if arguments and not {"--help", "--version"} & set(arguments):
        cli._parser().parse_args(arguments)


def run_command(words):
    ranks = 1
    if words[0] == "mpirun":
        ranks, words = int(words[2]), words[3:]
    program, *arguments = words
    if program == "cd":
        os.chdir(*arguments)
    elif program == "pde-pareto" and ranks == 1:
        assert cli.main(arguments) == 0, words
    elif program in ("pde-pareto", "python"):
        start = launching.CLI if program == "pde-pareto" else []
        done = launching.python(*start, *arguments, ranks=ranks)
        assert done.returncode == 0, done.stderr
        print(done.stdout + done.stderr)
    else:
        subprocess.run(words, check=True)


def run_python(code, page, line, namespace):
    if not code.startswith(">>> "):
        exec(compile("\n" * line + code, page, "exec"), namespace)
        return
    test = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), line)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(test, clear_globs=False).failed
    namespace.update(test.globs)


def is_quoted(quote, line):
    """Equal but for spacing, for "..." at the end, and for numbers within 3% or of an error bar."""
    if quote.endswith("..."):
        return " ".join(line.split()).startswith(" ".join(quote[:-3].split()))
    (words, numbers), (printed_words, printed) = (
        ("".join(NUMBER.sub("#", text).split()), NUMBER.findall(ERROR_BAR.sub("", text)))
        for text in (quote, line)
    )
    numbers, printed = ([float(a.replace(",", "")) for a in some] for some in (numbers, printed))
    return words == printed_words and numbers == pytest.approx(printed, rel=0.03, abs=1e-9)


def test_a_quote_may_differ_only_slightly():
    assert is_quoted("T  54.9 +/- 1e-06 K in 13,269", "T 55 +/- 4e-05 K in 13,100")
    assert not is_quoted("T 54.9", "T 60") and not is_quoted("T 54.9", "k 54.9")


@each_page
def test_code(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "demos", tmp_path / "demos")
    monkeypatch.chdir(tmp_path)
    namespace, printed = {"__name__": "__main__"}, ""
    for block in (token for token in tokens(page) if token.type == "fence"):
        language, *marks = block.info.split() or ["text"]
        code, line = block.content, block.map[0] + 1
        files = [mark.removeprefix("file=") for mark in marks if mark.startswith("file=")]
        assert files or marks in ([], ["run"], ["fragment"]), f"{page}:{line}: unknown {marks}"
        for name in files:
            Path(name).write_text(code, encoding="utf-8")
        if language == "toml":
            tomllib.loads(code)
        elif language == "python" and (files or marks == ["fragment"]):
            compile("\n" * line + code, page, "exec")
        elif language == "python":
            run_python(code, page, line, namespace)
        elif language in ("sh", "bash"):
            for words in commands(code):
                run_command(words) if marks == ["run"] else parse_command(words)
        elif block.info == "text":
            lines = iter(printed.splitlines())
            for quote in filter(str.strip, code.splitlines()):
                assert any(is_quoted(quote, a) for a in lines), f"{page}:{line}: {quote}\n{printed}"
        printed += "".join(capsys.readouterr())
    assert not re.search("mesh is too coarse|The peak stress", printed)


def links(page):
    """The file and the anchor of each link or image that stays within the project."""
    for token in (child for parent in tokens(page) for child in parent.children or ()):
        address = token.attrs.get("href") or token.attrs.get("src")
        if address and not (parts := urlsplit(unquote(address))).scheme:
            yield (page.parent / parts.path).resolve() if parts.path else page, parts.fragment


def anchors(page):
    """As GitHub makes them of the headings."""
    parts = tokens(page)
    titles = (parts[i + 1].content for i, part in enumerate(parts) if part.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_links(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target} has no #{anchor}"


def test_readme_leads_to_every_page():
    reached = {target for target, _ in links(README)}
    assert [page.name for page in PAGES[1:] if page.resolve() not in reached] == []


def test_every_image_is_shown():
    shown = {target for page in PAGES for target, _ in links(page)}
    images = (ROOT / "docs" / "images").iterdir()
    assert [image.name for image in images if image.resolve() not in shown] == []
