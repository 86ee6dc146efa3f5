"""Any text as LaTeX that pdflatex sets with its default fonts, and the width that it takes."""
# ruff: noqa: RUF001

import math
import re
import unicodedata
from functools import cache
from typing import NamedTuple

# The macro for a character that those fonts lack. It is given the character and a stand-in.
STAND_IN = r"\qbchar"


class Set(NamedTuple):
    """Some LaTeX, and an estimate from above of its width, in ems of Computer Modern."""

    code: str
    width: float


def _pairs(text: str) -> dict[str, str]:
    return {word[0]: word[1:] for word in text.split()}


_WIDTHS = {
    sign: width
    for signs, width in [
        ("il.,:;!'[]|", 0.28), (" fj-", 0.34), ("rst()", 0.4), ("cez?", 0.48),
        ("ago0123456789/*$_{}\\~^`", 0.5), ('bdhknpquvxy"', 0.56), ("M", 0.92), ("W", 1.03),
    ]
    for sign in signs
}  # fmt: skip
_OTHER_WIDTH, _SYMBOL_WIDTH = 0.84, 1.05
_ASCII = (
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {'"': r"\texttt{\char34}", "`": r"\`{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # at the start of a row, they would modify its \\
)
_SYMBOLS = {
    sign: f"\\{name}{{}}"
    for sign, name in _pairs(
        "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi £pounds €texteuro §S ¶P ©copyright †dag …dots "
        "–textendash —textemdash ‘textquoteleft ’textquoteright “textquotedblleft "
        "”textquotedblright ¿textquestiondown ¡textexclamdown"
    ).items()
} | {
    sign: f"$\\{name}$"
    for sign, name in _pairs(
        "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
        "λlambda μmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi "
        "χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega "
        "≤le ≥ge ≠ne ≈approx ≡equiv ∼sim ∝propto ∞infty ±pm ×times ÷div ·cdot ⋅cdot •bullet "
        "→to ←gets ↔leftrightarrow ⇒Rightarrow ↑uparrow ↓downarrow √surd ∑Sigma ∏Pi ∫smallint "
        "∂partial ∇nabla ∆Delta ∈in ∅emptyset ∩cap ∪cup ‖Vert ℓell «ll »gg"
    ).items()
} | {"−": "$-$", "°": r"$^\circ$", "′": "$'$", "⁄": "/", "‐": "-"}  # fmt: skip
_SYMBOLS |= _pairs("ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX οo")
_ACCENTS = _pairs(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv "
    "\u0323d \u0327c"
)
_ROMANISED = _pairs(
    "аa бb вv гg дd еe ёe жzh зz иi йy кk лl мm нn оo пp рr сs тt уu фf хkh цts чch шsh щshch "
    "ъ' ыy ь' эe юyu яya іi їyi єye ґg ðd đd þth"
)


def text(given: str, room: float = math.inf) -> Set:
    """Printable text, in which a word that is wider than `room` may break."""
    words = [_word(word, room) for word in unicodedata.normalize("NFC", given).split(" ")]
    code = re.sub("-(?=-)", "-{}", " ".join(word.code for word in words))  # or -- is a dash
    return Set(code, sum(word.width for word in words) + _WIDTHS[" "] * (len(words) - 1))


def _word(word: str, room: float) -> Set:
    """If need be it breaks after / _ or -, and failing that anywhere."""
    parts = [_character(sign) for sign in word]
    width = sum(part.width for part in parts)
    if width <= room:
        return Set("".join(part.code for part in parts), width)
    if len(pieces := re.split("(?<=[/_-])(?=.)", word)) > 1:
        parts = [_word(piece, room) for piece in pieces]
    return Set(r"\allowbreak{}".join(part.code for part in parts), width)


def number(given: str) -> Set:
    """A number as Python prints it. Anything else, such as a time of day, stays text."""
    found = re.fullmatch(r"(-?)(inf|[\d.]+)(?:e([-+]?\d+))?", given)
    if not found:
        return text(given)
    sign, digits, exponent = found.groups()
    width = 0.78 * len(sign) + text(digits).width
    digits = sign + digits.replace("inf", r"\infty")
    if exponent is None:
        return Set(f"${digits}$", width)
    power = str(int(exponent))
    return Set(rf"${digits} \times 10^{{{power}}}$", width + 2.55 + 0.45 * len(power))


@cache
def _character(sign: str) -> Set:
    if sign.isascii():
        return Set(_ASCII.get(sign, sign), _WIDTHS.get(sign, _OTHER_WIDTH))
    if sign in _SYMBOLS:
        return Set(_SYMBOLS[sign], 1.35 if sign in "…©" else _SYMBOL_WIDTH)
    if (roman := _ROMANISED.get(sign.lower())) is not None:
        return _stand_in(sign, text(roman.capitalize() if sign.isupper() else roman))
    base, *marks = list(unicodedata.normalize("NFD", sign))
    if marks and unicodedata.combining(marks[0]):
        code, width = _character(base)
        if not (base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS):
            return _stand_in(sign, Set(code, width)) if base.isalpha() else _code_point(sign)
        return Set(f"\\{_ACCENTS[marks[0]]}{{{code}}}", max(width, 0.5))
    if (plain := unicodedata.normalize("NFKC", sign)) != sign:
        code, width = text(plain)
        if "⁄" in plain:  # or 1½ would read as 11/2
            code, width = text(f" {plain}")
        form = re.match("<(super|sub)>", unicodedata.decomposition(sign))
        return Set(rf"\text{form[1]}script{{{code}}}" if form else code, width)
    return _code_point(sign)


def _code_point(sign: str) -> Set:
    return _stand_in(sign, text(f"[U+{ord(sign):04X}]"))


def _stand_in(sign: str, other: Set) -> Set:
    return Set(f"{STAND_IN}{{{sign}}}{{{other.code}}}", max(other.width, _OTHER_WIDTH))
