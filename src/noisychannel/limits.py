"""The largest inputs that are accepted. ``docs/formats.md`` states them for users."""

from noisychannel.errors import InputError

STRING_SYMBOLS = 50_000
ALPHABET_SYMBOLS = 20_000  # Wherever a table has a cell for every two symbols.
CONTEXT_SYMBOLS = 250_000
VOCABULARY_WORDS = 5_000_000
LINE_CHARACTERS = 4_000_000
DOCUMENT_BYTES = 250_000_000
MARKUP_DEPTH = 200
MARKUP_ELEMENTS = 5_000_000
GRAMMAR_CHARACTERS = 20_000_000
GRAMMAR_RULES = 100_000
GRAMMAR_NONTERMINALS = 5_000
PARSED_SYMBOLS = 2_000
CHART_CELLS = 100_000_000
W_TRELLIS_CELLS = 5_000_000_000
HUNSPELL_FORMS = 5_000_000

LARGER_ALPHABETS = f"model=context takes up to {CONTEXT_SYMBOLS:,}, and needs no square table."


def require(size: float, limit: int, what: str, remedy: str = "") -> None:
    """Refuse ``size`` above ``limit``. ``what`` has ``{}`` where the size goes."""
    if size > limit:
        # The last braces, because a file's name before them may hold braces too.
        before, _, after = what.rpartition("{}")
        raise InputError(f"{before}{int(size):,}{after}; the limit is {limit:,}. {remedy}".strip())
