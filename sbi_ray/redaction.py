"""Keeping secrets out of messages that quote other people's errors."""

import os
import re

_SECRET_NAME = re.compile(r"SECRET|TOKEN$|PASSWORD|ACCESS_KEY|API_KEY")
_SHORTEST_SECRET = 8  # a shorter value would match innocent text
# Up to the last @, as a password may hold one.
_URL_CREDENTIALS = re.compile(r"(?<=://)[^\s/@:]*:(\S+)@")


def redacted(text: str) -> str:
    """`text` without the environment's secrets, or any password in a URL."""
    text, names = _URL_CREDENTIALS.sub("[credentials]@", text), {}
    for name, value in os.environ.items():
        if _SECRET_NAME.search(name):
            names[value] = name
        names |= dict.fromkeys(_URL_CREDENTIALS.findall(value), name)
    # The longest first, or a secret within another would leave the rest of that one.
    for secret in sorted(names, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, f"[{names[secret]}]")
    return text
