"""The manual's examples run, and it lists what is public."""

import pkgutil
import re
import runpy
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest
from samples import WORDS, as_tsv, typo_pairs

import noisychannel as nc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run_and_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    exec(code, {})
    printed = capsys.readouterr().out.splitlines()
    assert set(re.findall(r"# prints (.*)", code)) <= set(printed)


def test_the_readmes_commands_run(run, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("mistakes.csv", "held-out.csv"):
        write(name, as_tsv(typo_pairs(50)).replace("\t", ","))
    for name in ("words.txt", "clean.txt", "letter.txt"):
        write(name, "\n".join(WORDS))
    commands = re.findall(r"(?m)^noisychannel (.*)", "".join(blocks(PAGES[0], "sh")))
    assert [run(*shlex.split(command))[0] for command in commands] == [0] * 5


def test_the_demo_reaches_its_accuracies(demo):
    out = demo.printed
    top1 = {name: float(rate) for name, rate in re.findall(r"(?m)^(\S+) +([\d.]+)%", out)}
    assert ("47,738" in out, "5,114" in out, "82,769" in out) == (True, True, True)
    assert top1["Levenshtein"] == 84.1
    assert top1["M*"] >= 92
    assert top1["context"] >= 95.5
    assert {"mstar.safetensors", "confusion.csv", "confusion.png"} <= {
        path.name for path in demo.folder.iterdir()
    }


def test_the_demo_corrects_the_readmes_paragraph_and_prints_a_command_that_works(demo, run, write):
    paragraph = re.findall(r"(?m)^  ([<>] .*)", demo.printed)
    assert len(paragraph) == 4
    assert set(paragraph) <= set(PAGES[0].read_text("utf-8").splitlines())
    own = str(write("own.txt", "My favorite colour is definately not this, I dont think.\n"))
    _, *words = shlex.split(demo.printed.splitlines()[-1])
    out = run(*(own if word == "YOUR.txt" else word for word in words))[1]
    assert out == "My favorite colour is definitely not this, I don't think.\n"


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name
)
def test_notebooks_have_no_outputs_and_run(path, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)
    assert any(cell.get("outputs") for cell in notebook.cells)


def test_every_public_name_is_on_the_api_page():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert {*nc.__all__, *nc.trellis.__all__, *nc.estimation.__all__} <= listed


def test_the_api_pages_signatures_are_those_of_the_source():
    written = runpy.run_path(str(ROOT / "docs" / "signatures.py"))["page"]()
    assert (ROOT / "docs" / "api.md").read_text("utf-8") == written, "Run docs/signatures.py."
    assert "    .recognize(noisy: Iterable[Text], k: int = 1) -> list[list[Candidate]]" in written


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_functions_that_the_architecture_names_exist():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    packages = (
        "channels|estimation|kernels|readers|recognition|sources|text|training|trellis|alphabet"
    )
    names = set(re.findall(rf"`((?:{packages})\.[\w.]+)`", page))
    assert len(names) > 40
    for name in names:
        pkgutil.resolve_name(f"noisychannel.{name}")
