"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

OTHER_MARK = {".": ",", ",": "."}

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_SIGNS |= {
    ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,"
}  # the full-width forms of East Asian keyboards
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_INFINITE = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE | re.ASCII)
_PLAIN = {
    mark: re.compile(rf"[+-]?(?:\d++(?:[{mark}]\d*+)?|[{mark}]\d++)(?:[eE][+-]?\d++)?", re.ASCII)
    for mark in OTHER_MARK
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*+(?:[{mark}]\d*+)?", re.ASCII)
    for mark, other in OTHER_MARK.items()
}


def _tidy(text: str) -> str:
    return text.strip() if text.isascii() else text.translate(_SIGNS).strip()


def parse(text: str, decimal: str) -> float | None:
    """The number that `text` spells with this decimal mark, or None. Thousands may be grouped."""
    text = _tidy(text)
    if _PLAIN[decimal].fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED[decimal].fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return float(text.replace("∞", "inf")) if _INFINITE.fullmatch(text) else None


def is_ambiguous(text: str) -> bool:
    """Whether the one mark could set off either decimals or thousands, as in 1,234."""
    return _AMBIGUOUS.fullmatch(_tidy(text)) is not None


def show_decimal(texts: Iterable[str], mark: str) -> bool:
    """Whether some text is a number only if `mark` is the decimal mark, as 0,5 is."""
    return any(parse(text, mark) is not None and parse(text, OTHER_MARK[mark]) is None for text in texts)
