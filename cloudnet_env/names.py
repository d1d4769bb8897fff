"""Show a user's name for something as text, in a terminal or a picture."""

import re

# Control characters, and the marks that reorder or break a line.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def plain(text: object) -> str:
    """One line of text with its control characters spelled out, as in `\\x1b`."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def shortened(name: object, longest: int) -> str:
    """`plain(name)`, cut in the middle if it is too long."""
    text = plain(name)
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
