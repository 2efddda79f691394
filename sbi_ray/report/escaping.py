"""Keeping users' text as text. Nothing heavy is imported here, as error messages need it."""

import codecs
import re
import sys
import unicodedata

_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_MARKUP = re.compile(r"[\\`*_\[\]<>|~#&$]|^[-+=]|(?<=\d)[.)](?= |$)")
_LINKS_AND_MENTIONS = re.compile(r"@|:(?=//)|(?<=www)\.", re.IGNORECASE)
_DIRECTION_OVERRIDES = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
# The signs in our own tables and messages, for streams that lack them.
_SIGNS_IN_ASCII = str.maketrans({"─": "-", "±": "+/-", "∞": "inf", "…": "..."})
# An error handler, like "replace", for `str.encode` and for streams. See `_spelled_out`.
SPELL_OUT = "sbi_ray.spell_out"


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    r"""ASCII for the characters that an encoding lacks, and the position at which to go on.

    A letter becomes its escape, such as \u65b0. Question marks would make two names look alike.
    """
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end].translate(_SIGNS_IN_ASCII)
    return lacking.encode("ascii", "backslashreplace").decode("ascii"), error.end


codecs.register_error(SPELL_OUT, _spelled_out)


def encodable(text: str) -> str:
    """The text with whatever standard output cannot encode spelled out, so that it prints."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def for_terminal(text: str) -> str:
    """Control characters are spelled out, so that they cannot move the cursor or reorder text."""
    if text.isprintable():
        return text
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cs") or character in _DIRECTION_OVERRIDES
        else character
        for character in text
    )


def for_spreadsheet(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if risky and not _NUMBER.fullmatch(text) else text


def for_markdown(text: str) -> str:
    """One line of CommonMark that makes no markup, no link and no mention of anyone."""
    escaped = _MARKUP.sub(r"\\\g<0>", for_terminal(text))
    # Chats find these in the finished text, so an invisible word joiner goes between.
    return _LINKS_AND_MENTIONS.sub("\\g<0>\u2060", escaped)
