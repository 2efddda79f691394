"""Keeping secrets out of messages that quote other people's errors."""

import os
import re

_SECRET_NAME = re.compile(r"SECRET|TOKEN$|PASSWORD|ACCESS_KEY|API_KEY")
_SHORTEST_SECRET = 8  # a shorter value would match innocent text


def redacted(text: str) -> str:
    """`text` without the environment's secrets, or any password in a URL."""
    for name, value in os.environ.items():
        if len(value) >= _SHORTEST_SECRET and _SECRET_NAME.search(name):
            text = text.replace(value, f"[{name}]")
    return re.sub(r"(?<=://)[^\s/@:]+:[^\s@]+@", "[credentials]@", text)
