"""Text that correctors damage, with the right result. The benchmarks show the same cases."""

import random

import noisychannel as nc

RIGHT_ALREADY = [
    "Dear Ms. Okafor, we meet at 3:30 p.m. in Room B-204.",
    "We sold 13 in 2023 for $3,300.",
    "It cost $1,250 in 2024.",
    "See https://www.example.org/faq.html or ask jdoe@mailhost.example about v2.1.",
    "She couldn’t find Maria's e-mail.",
    "PLEASE KEEP THIS DOOR CLOSED",
    "NASA",
    "Hi,",
    "Wojtek will come, y'all.",
    "Add 5 ml of water and 3 kg of salt (iv), as on pp. 10-12.",
    "It's nothin' at all, and I don´t know.",
    "T H E  E N D",
    "a naïve café",
    "a nai\u0308ve cafe\u0301",
    "it is the work of the govern-\nment of the day",
    "the one who took it as his test",
    "there is a space at the end ",
    "Call 555-0142 before 9:30 on 12/03/2021.",
    "\tthe  tab and\u00a0the spaces stay 👍🏽 as they are…",
    "use `recieve_all` or recieve_one() with --adress and /usr/lcoal/bin",
]
CORRECTED = {
    "IMPORTENT": "IMPORTANT",
    "we recieved an x-ray, an e-mail and a t-shirt becuase": (
        "we received an x-ray, an e-mail and a t-shirt because"
    ),
    "Becuase of the 3rd PROBELM, the goverment fell.": (
        "Because of the 3rd PROBLEM, the government fell."
    ),
    "it is the work of the govren-\nment of the day": (
        "it is the work of the govern-\nment of the day"
    ),
}
ENGLISH = {**{text: text for text in RIGHT_ALREADY}, **CORRECTED}

ONE_WORD = {
    "Recieve": "Receive",
    "RECIEVE": "RECEIVE",
    "Paris": "Paris",
    "2024": "2024",
    ",": ",",
    **{code: code for code in ("B-204", "3rd", "x86_64", "C++", "U.S.A.", "@home", "me@host.org")},
    " (recieve) ": " (receive) ",
}

# For each language: the words of its models, and texts with their right results.
OTHER_LANGUAGES = {
    "Turkish": (
        "bu kapı açık kapalı istanbul ışık ılık için bir değil kitap sıcak bilgi şehir",
        {
            "İstanbul": "İstanbul",
            "BU KAPI AÇIK": "BU KAPI AÇIK",
            "BU KİTTAP İÇİN SCAK": "BU KİTAP İÇİN SICAK",
            "İstanbbul": "İstanbul",
        },
    ),
    "German": (
        "die große Straße ist heute wieder offen und sehr schön für alle Fußgänger",
        {
            "GROSSE STRASSE": "GROSSE STRASSE",
            "GROßE STRAßE": "GROßE STRAßE",
            "Die große Sttraße": "Die große Straße",
        },
    ),
    "Arabic": (
        "كتب الولد الدرس في المدرسة ذهب إلى البيت الكبير اليوم",
        {"كَتَبَ الوَلَدُ الدَّرْسَ": "كَتَبَ الوَلَدُ الدَّرْسَ", "ذَهَبَ إلى المددرسة": "ذَهَبَ إلى المدرسة"},
    ),
    "Hebrew": (
        "שלום עולם הילד הלך לבית הספר היום בבוקר",
        {"שָׁלוֹם עוֹלָם": "שָׁלוֹם עוֹלָם"},
    ),
    "Thai": (
        "วันนี้ อากาศ ดี มาก ฉัน ชอบ กิน ข้าว ที่ บ้าน",
        {"วันนี้อากาศดีมาก": "วันนี้อากาศดีมาก", "ฉันชอบกินข้าวที่บ้าน": "ฉันชอบกินข้าวที่บ้าน"},
    ),
}

WORDS_ARPA = """\\data\\
ngram 1=7
ngram 2=4

\\1-grams:
-99 <s> -0.5
-0.8 </s>
-0.8 how -1.5
-0.8 are -1.5
-0.8 you -0.5
-0.8 sure -1.0
-0.8 well -0.2

\\2-grams:
-0.2 <s> how
-0.05 how are
-0.05 are you
-0.2 you </s>

\\end\\
"""


def small_models(words, lowercase=False):
    """A channel that loses and doubles letters, and a source of each kind, for these words."""
    words = words.split()
    pairs = []
    for word in words:
        for at in range(len(word)):
            pairs += [(word, word[:at] + word[at + 1 :]), (word, word[: at + 1] + word[at:])]
    channel = nc.fit(pairs, "markov", lowercase=lowercase, max_epochs=3)
    generator = random.Random(0)
    sentences = [" ".join(generator.choices(words, k=6)) for _ in range(200)]
    sources = {
        "lexicon": nc.fit_word_model(lexicon=words),
        "words": nc.fit_word_model(sentences),
        "characters": nc.fit_ngram(sentences, 5, lowercase=lowercase),
    }
    return channel, sources


def corrected(recognizer, text):
    return "\n".join(recognizer.correct(text.split("\n")))
