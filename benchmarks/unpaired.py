"""Learning from noisy strings alone, beside learning from pairs."""

import time

import torch
from measure import MODELS
from memory import top_1
from ocr import error_rate
from tables import print_paragraph, print_table

import noisychannel as nc

COMPARED = ("mstar", "context")


def measured(model, noisy, source, train, judge):
    """A row's cells: from the noisy strings; with three times the epochs; and from pairs."""
    start = time.process_time()
    channel = nc.fit(noisy, model, source=source, unpaired=True)
    seconds = time.process_time() - start
    epochs = len(channel.history)
    options = {"max_epochs": 3 * epochs, "overrides": ["method.tolerance=0"]}
    longer = nc.fit(noisy, model, source=source, unpaired=True, **options)
    results = [judge(one) for one in (channel, longer, train())]
    return [MODELS[model], *results, str(epochs), f"{seconds:.0f}"]


def demo_rows():
    train, test, lexicon = nc.demo_data()
    noisy = [typo for _, typo in train]

    def judge(channel):
        return top_1(nc.Recognizer(channel, lexicon), test)

    def paired():
        return nc.fit(train, "context", source=lexicon)

    return [["demo, top-1", "", *measured("context", noisy, lexicon, paired, judge)]]


def ocr_rows(name, train, test, text, models):
    source = nc.fit_ngram(text, 6)

    def judge(channel):
        return f"{error_rate(test.clean, nc.Recognizer(channel, source).correct(test.noisy)):.2%}"

    untouched = f"{error_rate(test.clean, test.noisy):.2%}"
    return [
        [
            name,
            untouched,
            *measured(model, test.noisy, source, lambda m=model: nc.fit(train, m), judge),
        ]
        for model in models
    ]


def on_clean_text(test, text):
    source = nc.fit_ngram(text, 6)
    channel = nc.fit(test.clean, "context", source=source, unpaired=True)
    changed = error_rate(test.clean, nc.Recognizer(channel, source).correct(test.clean))
    garbled = error_rate(test.clean, channel.sample(test.clean, seed=0))
    print_paragraph(f"""
        From the clean side of ocr-german, the context model learns to garble {garbled:.2%} of the
        characters, and correction with it changes {changed:.2%}.
    """)


def main(data):
    torch.set_num_threads(1)
    german = [nc.read_pairs(data / "ocr-german" / f"{part}.tsv") for part in ("train", "dev")]
    text = (data / "ocr-german" / "text.txt").read_text("utf-8").splitlines()
    english = [nc.read_pairs(data / "ocr-english" / f"{part}.tsv.gz") for part in ("train", "dev")]
    rows = [
        *demo_rows(),
        *ocr_rows("ocr-german, character errors", *german, text, COMPARED),
        *ocr_rows("ocr-english, character errors", *english, english[0].clean, ["context"]),
    ]
    print_paragraph("""
        The demo learns from its noisy training words and the lexicon. The OCR sets learn from the
        noisy side of the dev set that they then correct, and a 6-gram. Pairs are the training sets.
    """)
    header = ["data", "untouched", "model", "without pairs", "three times the epochs", "with pairs"]
    print_table([*header, "epochs", "seconds a core"], rows)
    on_clean_text(german[1], text)
