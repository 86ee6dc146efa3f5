"""The errors that users see, and the wording helpers behind them."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class QueueboundsError(Exception):
    """Base of every error that is raised on purpose. Its text is one line."""


class InputError(QueueboundsError, ValueError):
    """The input is wrong. Commands exit with status 2."""


class LimitError(InputError):
    """The input is past a stated limit of size or work, which the message names."""


class GuaranteeError(QueueboundsError):
    """The requested guarantee cannot be given. Commands exit with status 1."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` (a file, a key, a row) in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """Show a user's value on one line of bounded length."""
    if isinstance(value, int) and abs(value) > 10**60:
        return "a number of over 60 digits"
    text = repr(value).replace("\n", " ")
    return text if len(text) <= 60 else f"{text[:56]}...{text[-1]}"


def _slip(typed: str, meant: str) -> bool:
    """Whether one slip of a finger lies between two words.

    Numbers and short words name different things by one character, as mu1 and mu2 or mu and nu do.
    """
    length = max(len(typed), len(meant))
    same = next((i for i in range(length) if typed[i : i + 1] != meant[i : i + 1]), length)
    a, b = typed[same:], meant[same:]
    swapped = length > 2 and a[1::-1] + a[2:] == b
    dropped = length > 3 and (a[1:] == b or a == b[1:])
    return (typed + meant).isalpha() and (swapped or dropped or (length > 4 and a[1:] == b[1:]))


def misspelt(word: str, choices: Iterable[str]) -> str | None:
    """The only choice that differs from `word` by its case, its separators or one slip.

    A name that is merely alike is not offered: `service_time` is not `service`.
    """
    typed = re.findall(r"[^\W_]+", word[:200].lower())
    same, close = [], []
    for choice in set(choices):
        meant = re.findall(r"[^\W_]+", choice.lower())
        if "".join(typed) == "".join(meant):
            same += [choice] if len("".join(typed)) > 1 else []  # S may not be s
        elif len(typed) == len(meant):
            other = [pair for pair in zip(typed, meant, strict=True) if pair[0] != pair[1]]
            close += [choice] if len(other) == 1 and _slip(*other[0]) else []
    found = same or close
    return found[0] if len(found) == 1 else None


def suggestion(word: str, choices: Iterable[str], loose: bool = False) -> str:
    """Name the choice that `word` misspells, or else list the choices.

    `loose` offers any that looks alike, and suits only choices that change no number.
    """
    known = sorted(choices)
    alike = get_close_matches(word[:100].lower(), known, n=1) if loose else []
    meant = misspelt(word, known) or next(iter(alike), None)
    return f"did you mean '{meant}'?" if meant else f"use one of: {', '.join(known)}"


def check_keys(given: Iterable[object], known: Iterable[str], required: Iterable[str] = ()) -> None:
    """Raise InputError for a key that is not known, or a required one that is absent."""
    present, allowed = [str(key) for key in given], list(known)
    for key in present:
        if key not in allowed:
            raise InputError(f"unknown key {quoted(key)}; {suggestion(key, allowed)}")
    for key in required:
        if key not in present:
            raise InputError(f"the key '{key}' is missing; add it")
