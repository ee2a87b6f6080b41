"""Labels and headers as comparable, printable text."""

import re
import unicodedata
from functools import lru_cache


def tidy(text: str) -> str:
    r"""Trim and join white space, compose accents, and undo the guard against formulas.

    Examples
    --------
    >>> tidy(" Nova\n Scotia "), tidy("'=1+1")
    ('Nova Scotia', '=1+1')
    """
    if text.isalnum() and text.isascii():
        return text
    text = re.sub(r"\x1b\[[0-9;]*m|[\x00\ufeff\u200b]", "", text)
    text = " ".join(unicodedata.normalize("NFC", text).split())
    return re.sub(r"""^' ?(?=[=+@-])|(?<=;)'(?=[ "]*[=+@-])""", "", text)


@lru_cache(maxsize=2**14)
def fold(text: str) -> str:
    """Drop letter case and accents.

    Examples
    --------
    >>> fold(" Québec")
    'quebec'
    """
    letters = unicodedata.normalize("NFKD", tidy(text).casefold().replace("’", "'"))
    return re.sub(r"[\u0300-\u036f]", "", letters)


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Reduce a column's name to its lower-case words.

    Examples
    --------
    >>> words("WeekEnding_Date"), words("Date du décès")
    ('week ending date', 'date du deces')
    """
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))))


def printable(value: object) -> str:
    """Drop the control codes that a user's label could send to a terminal."""
    return "".join(filter(str.isprintable, str(value)))


def bare(label: object) -> str:
    """Fold a label, and drop what Statistics Canada writes around an age or a place."""
    around = r"^age (?:at time of death|au moment du deces), |, (?:place of|lieu d).*$"
    return re.sub(around, "", fold(str(label)))
