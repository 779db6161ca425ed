"""PAGE, ALTO and hOCR files give their text, in reading order."""

import gzip
import random
import re

import pytest

from noisychannel import InputError, limits
from noisychannel.readers.layouts.documents import layout_lines, layout_name
from noisychannel.readers.lines import TextFile

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


@pytest.fixture
def read(write):
    return lambda content, encoding=None: layout_lines(TextFile(write("a.xml", content), encoding))


def page(body, version="2019-07-15"):
    namespace = f"http://schema.primaresearch.org/PAGE/gts/pagecontent/{version}"
    return f'<PcGts xmlns="{namespace}"><Page>{body}</Page></PcGts>'


def text(words, attributes=""):
    return f"<TextEquiv {attributes}><Unicode>{words}</Unicode></TextEquiv>"


def region(name, inner="", attributes=""):
    return f'<TextRegion id="{name}" {attributes}>{inner}{text(name)}</TextRegion>'


def alto(body, order=""):
    return f"<alto>{order}<Layout><Page>{body}</Page></Layout></alto>"


def block(name, attributes=""):
    line = f'<TextLine><String ID="word-{name}" CONTENT="{name}"/></TextLine>'
    return f'<TextBlock ID="{name}" {attributes}>{line}</TextBlock>'


def hocr(body):
    head = "<head><title>Scan</title></head>"
    return f"<html>{head}<body><div class=ocr_page>{body}</div></body></html>"


def span(kind, inner, attributes=""):
    return f"<span class='{kind}' {attributes}>{inner}</span>"


SAMPLES = {
    "PAGE": page(region("café")),
    "ALTO": alto(block("café")),
    "hOCR": hocr(span("ocr_line", "café")),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_layout_reads_the_same_however_it_is_saved(name, write):
    sample = SAMPLES[name]
    root = re.match(r"<(\w+)", sample)[1]
    latin = DECLARATION.replace("UTF-8", "ISO-8859-1") + sample
    encodings = ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    for content in [
        sample,
        f"\n{DECLARATION}<!-- <TEI> -->\n<?style x?>{sample}",
        f'<!-- a -->\n<!DOCTYPE {root} SYSTEM "absent.dtd">{sample}',
        latin.encode("latin-1"),
        latin.encode("utf-8"),
        gzip.compress(sample.encode()),
        *((DECLARATION + sample).encode(encoding) for encoding in encodings),
    ]:
        file = TextFile(write("a", content))
        assert (layout_name(file), layout_lines(file)) == (name, ["café"])


def test_the_user_may_name_the_encoding_and_so_may_html(read):
    sample = hocr(span("ocr_line", "ёлка"))
    assert read(sample.encode("koi8-r"), "koi8-r") == ["ёлка"]
    assert read(sample.replace("<head>", "<head><meta charset=cp1251>").encode("cp1251")) == [
        "ёлка"
    ]


@pytest.mark.parametrize(
    "content",
    [
        "",
        "<s> the cat",
        "<s> the cat </s>",
        "<s> <unk> cat </s>\n<s> sat </s>\n",
        "<unk>\n<noise>\n",
        "<b>\t<6>\n",
        "<html>\t<htm1>\n",
        "<alto> sings",
        "<3 you",
        "a <span class='ocr_line'> is a line",
    ],
)
def test_text_with_angle_brackets_is_no_markup(content, write):
    assert layout_name(TextFile(write("a.txt", content))) is None


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('<TEI xmlns="http://www.tei-c.org/ns/1.0"><text/></TEI>', "XML"),
        (DECLARATION + "<document><page/></document>", "XML"),
        ("<book>\n<line>a</line>\n</book>\n", "XML"),
        ("<!doctype html><p>All about ocr_line", "HTML"),
        ("<HTML><BODY>a</BODY></HTML>", "HTML"),
    ],
)
def test_other_markup_is_refused_by_name(content, name, read):
    with pytest.raises(InputError, match=rf"a\.xml: this is {name}, but not PAGE"):
        read(content)


def test_any_page_namespace_is_read_with_or_without_a_prefix(read):
    sample = page(region("a"), "2010-03-19")
    prefixed = re.sub("<(/?)", r"<\1pc:", sample).replace("xmlns", "xmlns:pc")
    assert read(sample) == read(prefixed) == ["a"]


def test_page_follows_nested_groups_and_then_reads_the_other_regions(read):
    order = """<ReadingOrder><OrderedGroup>
        <RegionRefIndexed index="10" regionRef="a"/>
        <UnorderedGroupIndexed index="2" regionRef="d">
            <RegionRef regionRef="c"/><RegionRef regionRef="absent"/>
            <OrderedGroup><RegionRefIndexed index="0" regionRef="b"/></OrderedGroup>
        </UnorderedGroupIndexed>
        <RegionRefIndexed index="11" regionRef="c"/>
    </OrderedGroup></ReadingOrder>"""
    assert read(page(order + "".join(map(region, "eabcd")))) == list("dcbae")


def test_page_reads_nested_regions_once_and_tables_by_row(read):
    cells = "".join(
        region(name, f'<Roles><TableCellRole rowIndex="{row}" columnIndex="{column}"/></Roles>')
        for name, row, column in [("a", 0, 0), ("c", 1, 0), ("b", 0, 1)]
    )
    group = '<OrderedGroup><RegionRefIndexed regionRef="t"/></OrderedGroup>'
    order = f"<ReadingOrder>{group}</ReadingOrder>"
    body = f'{order}{region("outer", region("d"))}<TableRegion id="t">{cells}</TableRegion>'
    assert read(page(body)) == list("abcd")


def test_page_takes_the_lowest_index_and_else_the_most_confident_reading(read):
    indexed = text("x", 'index="2" conf="0.9"') + text("a", 'index="1" conf="0.1"')
    rated = text("x", 'conf="0.2"') + text("b", 'conf="0.7"')
    lines = f'<TextLine index="1">{rated}</TextLine><TextLine index="0">{indexed}</TextLine>'
    assert read(page(region("stale", lines))) == ["a", "b"]


def test_page_finds_text_at_any_level(read):
    glyphs = f"<Glyph>{text('o')}</Glyph><Glyph>{text('x')}</Glyph>"
    words = f"<TextLine><Word>{text('an')}</Word><Word>{glyphs}</Word>{text('')}</TextLine>"
    only_region = region("b &amp; c\n   d", f"<TextLine>{text('')}</TextLine>")
    assert read(page(f"<TextRegion>{words}</TextRegion>{only_region}")) == ["an ox", "b & c", "d"]


def test_alto_gives_what_is_printed(read):
    lines = """
        <TextLine><String CONTENT="so"/><String CONTENT=","/><SP/>
            <String CONTENT="to" SUBS_TYPE="HypPart1" SUBS_CONTENT="today"/><HYP CONTENT="¬"/>
        </TextLine>
        <TextLine><String CONTENT="day" SUBS_TYPE="HypPart2" SUBS_CONTENT="today"/>
            <String CONTENT="we-"><ALTERNATIVE>me</ALTERNATIVE></String><HYP CONTENT="-"/>
        </TextLine>
        <TextLine><String CONTENT="未"/><String><Glyph CONTENT="来"/></String></TextLine>"""
    assert read(alto(f"<TextBlock>{lines}</TextBlock>")) == ["so, to¬", "day we-", "未来"]


def test_alto_reads_pages_in_turn_and_the_bottom_margin_last(read):
    margins = f"<TopMargin>{block('a')}</TopMargin><BottomMargin>{block('d')}</BottomMargin>"
    body = f"<PrintSpace><ComposedBlock>{block('b')}</ComposedBlock>{block('c')}</PrintSpace>"
    assert read(alto(f"{margins}{body}</Page><Page>{block('e')}")) == list("abcde")


def test_alto_follows_idnext_even_round_a_circle(read):
    composed = f'<ComposedBlock ID="both">{block("c")}{block("d")}</ComposedBlock>'
    chain = composed + block("b", 'IDNEXT="both"') + block("a", 'IDNEXT="b"')
    circle = block("e", 'IDNEXT="f"') + block("f", 'IDNEXT="e"')
    assert read(alto(chain + circle)) == list("abcdef")


def test_altos_reading_order_may_name_blocks_or_words(read):
    references = (
        '<ElementRef REF="a word-b"/><UnorderedGroup><ElementRef REF="c"/></UnorderedGroup>'
    )
    order = f"<ReadingOrder><OrderedGroup>{references}</OrderedGroup></ReadingOrder>"
    assert read(alto("".join(map(block, "dcba")), order)) == list("abcd")


def test_hocr_reads_every_class_of_line_once(read):
    kinds = ["ocr_line", "ocrx_line", "ocr_header", "ocr_caption", "ocr_textfloat"]
    nested = span("ocrx_line", span("ocr_line", "a") + span("ocr_line", "b"))
    assert read(hocr("".join(span(kind, kind) for kind in kinds) + nested)) == [*kinds, "a", "b"]


def test_hocr_may_be_loose_html(read):
    paragraph = "<P CLASS=ocr_par>caf&eacute;\n &lt;<b>o</b>x&#62;<br>b<!-- c --><img src=d>"
    assert read(hocr(paragraph * 300)) == ["café <ox>", "b"] * 300


def test_hocr_joins_characters_and_separates_words(read):
    letters = "".join(f"\n  {span('ocrx_cinfo', letter)}" for letter in "ox")
    words = span("ocrx_word", "an") + span("ocrx_word", letters + "\n")
    assert read(span("ocr_line", words) + span("ocr_line", letters)) == ["an ox", "ox"]


def test_hocr_takes_only_the_best_alternative(read):
    alternatives = span("alternatives", "\n<ins>o</ins>\n<del>0</del>\n")
    choices = span("ocrx_cinfo", span("ocrx_cinfo", "k", "id=choice_1"), "id=lstm_choices_1")
    assert read(hocr(span("ocr_line", span("ocrx_word", f"{alternatives}x\n {choices}")))) == ["ox"]


def test_no_entity_is_fetched_or_expanded(read, write):
    outside = write("outside.txt", "outside").as_uri()
    dtd = write("outside.dtd", '<!ENTITY e "outside">').as_uri()
    for doctype in [
        f'<!DOCTYPE alto [<!ENTITY e SYSTEM "{outside}">]>',
        f'<!DOCTYPE alto SYSTEM "{dtd}">',
        '<!DOCTYPE alto [<!ENTITY d "ha"><!ENTITY e "&d;&d;&d;">]>',
        f'<!DOCTYPE alto [<!ENTITY % p SYSTEM "{dtd}"> %p;]>',
    ]:
        with pytest.raises(InputError, match="line 1: entities from a DOCTYPE are never expanded"):
            read(doctype + alto(block("&e;")))


@pytest.mark.parametrize("wrap", [page, alto, hocr])
def test_depth_and_size_have_limits(wrap, read, monkeypatch):
    assert read(wrap("<b>" * 190 + "</b>" * 190)) == []
    with pytest.raises(InputError, match="nested over 200 deep"):
        read(wrap("<b>" * 201 + "</b>" * 201))
    monkeypatch.setattr(limits, "MARKUP_ELEMENTS", 20)
    with pytest.raises(InputError, match="over 20 elements"):
        read(wrap("<b/>" * 21))


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_that_is_cut_short_is_refused(name, read):
    with pytest.raises(InputError, match=r"a\.xml, line 1: .* cut short"):
        read(SAMPLES[name][:-25])


@pytest.mark.filterwarnings("ignore::noisychannel.InputWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_layout_gives_lines_or_one_line_that_names_the_file(name, read):
    rng = random.Random(0)
    parts = re.findall(r"<[^>]*>|[^<]+", DECLARATION + SAMPLES[name])
    damage = [*parts, *'<>&\0"é', "<![x", "<![CDATA[", "<!--", "&#0;", "&#xD800;", "</:>", "<a:>"]
    damage += [DECLARATION.replace("UTF-8", encoding) for encoding in ("hex", "idna", "cp037")]
    for _ in range(80):
        changed = list(parts)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(changed))
            changed[at : at + rng.randint(0, 1)] = [rng.choice(damage)]
        try:
            outcome = read("".join(changed).encode(rng.choice(["utf-8", "utf-16", "latin-1"])))
        except InputError as error:
            outcome = str(error)
        if isinstance(outcome, str):
            assert re.fullmatch(r".*a\.xml.*", outcome)
        else:
            assert all(line.strip() and "\n" not in line for line in outcome)
