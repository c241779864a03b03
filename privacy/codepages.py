"""The encoding of a text that is not UTF-8. A Latin code page is told by the language that its words spell."""

from __future__ import annotations

import re

from .errors import InputError

CODE_PAGES = ("cp1252", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5")
# The letters outside ASCII of each language, where they may stand. Others are what a wrong code page makes.
GRAVE_E = "(?<![aeo])è(?![aeiouk])"
SPELLINGS = {
    "cp1252": (
        "[äöüßšž]|õ(?!.*[éó])|é",  # German, Finnish, Estonian
        "[åäöéü]|(?<![aeiouy])[æø](?!e[^nr])",  # Scandinavian
        f"[àâçéëîïôöùûü]|(?<!i)ê(?!.*[kwz])|{GRAVE_E}|œ(?=[iu])",  # French, Dutch
        f"[áàçéíïóòúüºª]|{GRAVE_E}|ñ(?=[aeiouáéíóú])|(?<=[dls])ì$|ù$",  # Spanish, Catalan, Italian
        "[áàâãçéíóôúºª]|ê(?=n)|õ(?=e)",  # Portuguese
        "[áéíóúö]|(?<![aeiouy])æ|(?<=[áéíóúæöar])ð|^þ(?=[jrváéíóúæöv])|ý(?=[rm]i|s|ng)|(?<=i)ð$",  # Icelandic
    ),
    "cp1250": ("[áäčďéěíĺľňóôřšťúůž]|ý(?![a-z]{0,3}ý)", "[ąćęłńóśźż]", "[áéíóöőúüű]", "[čćđšž]"),
    "cp1254": ("[çğıİöşüâ]",),
}
THAI = re.compile("(?:[เ-ไ]?[กขคงจชซญฐณ-ธน-พฟภมยรลวศษสหอฮ][ัิ-ู็]?[่-์]?[ะาำ]?)+")
WORD = re.compile(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*")
SYMBOLS = r"[°µ§€\u00a0\u2013\u2014\u2018-\u201e]|(?<=\bm)[²³]|\bº"  # these are no part of a word


def code_page(raw: bytes, source: object) -> str:
    """The code page in which `raw` spells words. Where two do, and neither is the Western one, it asks."""
    start = max(0, next(re.finditer(rb"[\x80-\xff]|$", raw)).start() - 100)
    sample = raw[start : start + 100_000]
    words = b" ".join(list(dict.fromkeys(WORD.findall(sample)))[:500])
    fitting = {words.decode(page, "replace"): page for page in reversed(SPELLINGS) if _spells(words, page)}
    if "cp1252" in fitting.values() and not re.search(rb"[\xf0\xfd\xfe]", words):  # Icelandic, or Turkish?
        return "cp1252"
    if len(fitting) > 1:
        choices = " or ".join(f"{page} if {text[:40]!r} is right" for text, page in fitting.items())
        raise InputError(f"{source}: is not UTF-8, and its letters read in several ways; set encoding to {choices}")
    if fitting:
        return next(iter(fitting.values()))
    other, thai = _likeliest(sample), re.findall(r"[^\0-\x7f]+", words.decode("cp874", "replace"))
    in_pairs = other in ("gb18030", "big5", "cp949") and re.fullmatch(rb"(?:[\0-\x7f]|[\xa4-\xd7].)*", words)
    return "cp874" if all(map(THAI.fullmatch, thai)) and re.search("[ั-์]", "".join(thai)) and not in_pairs else other


def _spells(raw: bytes, page: str) -> bool:
    """Whether each word is of some language of a Latin code page."""
    words = re.sub(SYMBOLS, " ", raw.decode(page, "replace")).lower().replace("i\u0307", "İ").split()
    if any(re.fullmatch(r"[^a-z]{2,}", word) and set(word) - set("äöüßæøå") for word in words):
        return False  # a whole word outside ASCII is in another script
    return all(any(re.sub(spelling, "", word).isascii() for spelling in SPELLINGS[page]) for word in words)


def _likeliest(sample: bytes) -> str:
    """The likeliest encoding of text that is not UTF-8.

    Western names have accents among plain letters, and are too short to tell one Latin code page from another, so they
    get Windows-1252. Where whole words lie outside ASCII, charset-normalizer judges those words.
    """
    words = list(dict.fromkeys(re.findall(rb"[@-~\x80-\xff]*[\x80-\xff][@-~\x80-\xff]*", sample)))[:500]
    if not any(re.search(rb"[\x80-\xff]{3}", word) for word in words):
        return "cp1252"
    from charset_normalizer import from_bytes

    found = from_bytes(b" ".join(words * 4), cp_isolation=list(CODE_PAGES)).best()
    return found.encoding if found else "cp1252"
