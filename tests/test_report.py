"""The HTML report, and what notebooks show."""

import base64
import re
import shutil
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest
from samples import WORDS, G, Q, S, random_strings, typo_pairs

import noisychannel as nc
from noisychannel.exports.colour_scale import ColourScale
from noisychannel.exports.report_matrix import matrix_view

SCRIPT = "</script>"
IMAGE = '"><img/src=x/onerror=alert(1)>'
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PAIRS = [
    (f"say {SCRIPT} now", f"say {IMAGE} now", 6),
    (f"say {SCRIPT}", f"say {SCRIPT}", 2),
    ("going to say", "gonna say", 4),
    ("zebra now", "now", 1),
    ("now say", "say now", 9),
]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def count(self, name):
        return sum(tag == name for tag, _ in self.tags)


@pytest.fixture(scope="module")
def hostile():
    return nc.fit(PAIRS, "context", tokens=True, max_epochs=3)


@pytest.fixture(scope="module")
def report(hostile, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    nc.evaluate(hostile, PAIRS, [f"say {SCRIPT} now", f"say {IMAGE} now", "now"], report=path)
    return path


def test_symbols_stay_text_and_nothing_is_fetched(report):
    page = Page(report.read_text("utf-8"))
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert (page.count("script"), page.count("img"), page.count("link")) == (1, 2, 0)
    for source in sources:
        image = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(image).tag.endswith("svg")
    assert SCRIPT in page.text
    assert IMAGE in page.text


def test_the_report_leads_with_findings(trained, tmp_path):
    nc.export(trained["context"], tmp_path / "report.html")
    text = Page((tmp_path / "report.html").read_text("utf-8")).text
    rate = nc.evaluate(trained["context"], typo_pairs(600))["cer_before"]
    parts = [f"{rate:.1%} character errors", "commonest confusions", "each symbol becomes"]
    parts += ["errors are likelier", "are inserted (G)", "Training"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


@pytest.mark.parametrize(
    "make",
    [
        lambda: nc.MStarChannel.from_probs(G, Q, S),
        lambda: nc.ContextChannel("abc", memory=True),
        lambda: nc.fit([("ab", "ab")], smoothing="none", max_epochs=1),
        lambda: nc.fit([("", "a")], "markov", max_epochs=1),
        lambda: nc.fit([("a", "")], "context", max_epochs=1),
    ],
)
def test_channels_with_little_to_show_have_a_report(make, tmp_path):
    channel = make()
    nc.export(channel, tmp_path / "report.html")
    text = Page((tmp_path / "report.html").read_text("utf-8")).text
    assert ("are simulated" in text) == (not channel.history)
    assert not re.search(r"\bnan\b|\binf\b", text)


def test_a_rare_symbol_does_not_set_the_colour_scale():
    errors = np.array([[0.001, 0.02], [0.002, 0.01], [0.9, 0.0]])
    assert ColourScale.of(errors, np.array([1000.0, 500.0, 2.0])).high == 0.02
    assert ColourScale.of(errors, np.array([1000.0, 500.0, 200.0])).high == 0.9


def test_a_large_matrix_is_drawn_where_its_errors_are():
    alphabet = [chr(0x100 + at) for at in range(90)]
    wrong = str.maketrans(dict(zip(alphabet[::5], alphabet[1::5], strict=True)))
    clean = random_strings(alphabet, [20] * 200)
    pairs = [(text, text.translate(wrong) if at % 3 else text) for at, text in enumerate(clean)]
    view = matrix_view(nc.fit(pairs, "markov", max_epochs=2), counts=False)
    kinds = {(cell.clean, cell.noisy): cell.kind for row in view.drawn for cell in row.cells}
    counted = {sides for sides, kind in kinds.items() if kind == "counted"}
    assert len(view.drawn) == 24
    assert counted == set(zip(alphabet[::5], alphabet[1::5], strict=True))
    assert set(kinds.values()) <= {"counted", "smoothed", "copy"}
    assert view.error_share > 0.95


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_in_a_browser_the_table_sorts_and_filters_and_a_cell_reads(hostile, report):
    from playwright.sync_api import sync_playwright

    def clean_sides(page):
        return page.locator("#segments tbody tr:visible td:first-child").all_inner_texts()

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)
        page = browser.new_page(viewport={"width": 390, "height": 800})
        mishaps = []
        page.on("pageerror", lambda error: mishaps.append(error))
        page.on("dialog", lambda dialog: mishaps.append(dialog.dismiss()))
        page.goto(report.as_uri())
        by_count = ["now say", SCRIPT, "going to", "zebra"]
        assert clean_sides(page) == by_count
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

        page.locator("#segments").get_by_role("button", name="count").click()
        assert clean_sides(page) == by_count[::-1]
        page.locator("#segments").get_by_role("button", name="clean").click()
        assert clean_sides(page) == sorted(by_count)
        page.get_by_label("Filter by symbol").first.fill(SCRIPT)
        assert clean_sides(page) == [SCRIPT]
        page.get_by_label("Filter by symbol").first.fill("")
        page.get_by_label("Kind of edit").first.select_option("swap")
        assert clean_sides(page) == ["now say"]

        matrix = hostile.confusion_matrix()
        row = page.locator("#heat-map tbody tr").nth(matrix.clean.index(SCRIPT))
        row.locator("td").nth(matrix.noisy.index(IMAGE)).click()
        told = f"“{SCRIPT}” becomes “{IMAGE}”: probability {matrix[SCRIPT, IMAGE]:.1%}, count 6"
        assert page.locator("#readout").inner_text().startswith(told)
        assert not mishaps

        plain = browser.new_context(java_script_enabled=False).new_page()
        plain.goto(report.as_uri())
        assert clean_sides(plain) == by_count
        assert not plain.get_by_label("Filter by symbol").first.is_visible()


def test_in_a_notebook_each_displays_itself_with_its_symbols_as_text(hostile):
    alignment = hostile.align(f"say {SCRIPT}", f"say {IMAGE}")
    untrained = nc.MarkovChannel([SCRIPT, IMAGE])
    for shown in (hostile, untrained, hostile.confusion_matrix(), alignment, nc.table(hostile)):
        page = Page(shown._repr_html_())
        assert (SCRIPT in page.text, IMAGE in page.text) == (True, True)
        assert page.count("script") + page.count("img") == 0


def test_tables_convert_to_frames(trained):
    channel = trained["context"]
    matrix = channel.confusion_matrix()
    assert matrix.to_pandas().loc["a", "e"] == matrix["a", "e"]
    edits = channel.align("water", "waetr").to_pandas()
    assert edits["operation"].tolist() == ["copy", "copy", "swap", "copy"]
    by_edits = nc.evaluate(channel, typo_pairs(20), WORDS)["by_edits"]
    for table in (by_edits, *(nc.table(channel, name) for name in ("confusions", "contexts", "G"))):
        assert table.to_pandas().equals(pd.DataFrame(table))
        assert pl.DataFrame(table).shape == (len(table), len(table.columns))
    assert list(nc.table(trained["markov"], "contexts").to_pandas())[:2] == ["operation", "clean"]


def evaluated(channel, pairs, tmp_path, source=None):
    """The report's text, with single spaces."""
    nc.evaluate(channel, pairs, source, report=tmp_path / "report.html")
    return " ".join(Page((tmp_path / "report.html").read_text("utf-8")).text.split())


def test_between_two_alphabets_the_worst_pair_is_the_unrelated_one(tmp_path):
    greek = str.maketrans("abc", "αβγ")
    pairs = [(text, text.translate(greek)) for text in random_strings("abc", [8] * 40)]
    text = evaluated(nc.fit(pairs, "markov", max_epochs=3), [*pairs, ("aaa", "γγγ")], tmp_path)
    assert "few symbols in common" in text
    assert re.search(r"pair (\d+)", text.partition("explains worst")[2])[1] == "41"


def test_a_long_pair_shows_that_it_is_cut(trained, tmp_path):
    assert "…" in evaluated(trained["markov"], [("ab " * 200, "ab " * 199 + "b ")], tmp_path)


def test_the_report_says_which_confusions_it_leaves_out(trained, tmp_path):
    channel = trained["markov"]
    many = [("aaab", f"aaa{chr(0x4E00 + at)}") for at in range(1001)]
    text = evaluated(channel, many, tmp_path)
    assert "among the commonest 1,000: substitute" in text
    assert "only the 300 commonest" in text
    assert "There are none" not in evaluated(channel, [("ab" * 20, "ab")], tmp_path)


def test_a_joiner_is_spelled_out_only_where_it_is_the_error(trained, tmp_path):
    word = "می\u200cخواهم"
    assert "u200c" not in evaluated(trained["markov"], [(f"{word} a", f"{word} b")], tmp_path)
    assert "u200c" in evaluated(trained["markov"], [(word, word.replace("\u200c", ""))], tmp_path)
