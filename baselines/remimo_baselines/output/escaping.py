"""Escape users' text, so that it shows as written in Markdown, in LaTeX and in a terminal."""

import re
import unicodedata

_NAMED = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless", ">": "textgreater"}
_NAMED |= {"|": "textbar", "`": "textasciigrave", "–": "textendash", "ß": "ss", "ø": "o", "ł": "l"}
_LATEX = {each: f"\\{each}" for each in "&%$#_{}"} | {each: f"\\{name}{{}}" for each, name in _NAMED.items()}
_LATEX |= {"×": r"$\times$", "±": r"$\pm$", "−": "$-$"}
# The combining accents that LaTeX's default fonts have, and their commands.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
# LaTeX has no command for the Greek letters that look like Latin ones.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def plain(text: str) -> str:
    """Return one line without control characters."""
    return "".join(character if character.isprintable() else " " for character in text)


def escape_markdown(text: str) -> str:
    """Escape what Markdown would interpret."""
    return re.sub(r"[\\`*_|<>&~$#@!]|\](?=[(\[:])|:(?=//)", r"\\\g<0>", plain(text))


def escape_latex(text: str) -> str:
    """Return ASCII that pdfLaTeX typesets as `text`. A character that its fonts lack is shown by its code."""
    escaped = "".join(map(_latex_character, plain(text)))
    # LaTeX would join consecutive hyphens into a dash.
    return re.sub("-(?=-)", "-{}", escaped)


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        command = name.capitalize() if character.isupper() else name.lower()
        return f"$\\{command}$"
    decomposed = unicodedata.normalize("NFD", character)
    letter = decomposed[0]
    accent = decomposed[1:]
    if letter.isascii() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{letter}}}"
    return character if character.isascii() else f"[U+{ord(character):04X}]"
