"""What became of each customer of a log, from the words or flags in its outcome column."""

import re
from collections.abc import Mapping

import numpy as np

from ...models.arrays import Ints
from ...models.errors import InputError, quoted, suggestion
from ..tables.columns import Column
from ..tables.reading import check_choice
from ..tables.spellings import BLANKS, words

OUTCOMES = ("unknown", "served", "abandoned", "blocked", "present", "ignore")
UNKNOWN, SERVED, ABANDONED, BLOCKED, PRESENT, IGNORE = range(len(OUTCOMES))

_WORDS = {
    IGNORE: r"(phantom|ghost|test|spam|duplicate|invalid)( calls?)?",
    ABANDONED: r"(.* )?(abandon\w*|reneg\w*|hang|hangup|hung)( .*)?|aband?|abn|gave up"
    r"|dropped|missed|lwbs|left without .*|unanswered|(not|no) (answer|answered|served)"
    r"|aufgelegt|abgebrochen|verpasst|nicht (angenommen|beantwortet)|non r[ée]pondu|no atendida"
    r"|abbandonat[ao]",
    BLOCKED: r"lost|blocked|busy|reject\w*|ba[u]?lk\w*|refused",
    PRESENT: r"present|waiting|queued|in (progress|service|queue)|ongoing|open|active|censored",
    SERVED: r"served?|serviced?|agent|answer(ed)?|completed?|handled|done|ok|success(ful)?"
    r"|connected|resolved|treated|seen|finished|picked up|angenommen|beantwortet|r[ée]pondu"
    r"|d[ée]croch[ée]|atendid[ao]|contestada|risposta|beantwoord",
}
_YES = r"1|1\.0|true|yes|y|t|ja|j|wahr|oui|o|vrai|s[iíì]m?|s|verdadero"
_NO = r"0|0\.0|false|no|n|f|nein|nee|falsch|non|faux|não|falso"
_FILLERS = rf"{_YES}|{_NO}|is|was|call|flag|ind|indicator|yn|by|agent|anruf|appel|llamada"
# A case may be resolved, done or ok without saying whether its customer was served.
_ASKED = (
    r"abandon\w*|reneged|hung up|hang ?up|missed|dropped|lwbs|left without .*|(un|not )?answered"
    r"|served|handled|connected|picked up|angenommen|beantwortet|aufgelegt|abgebrochen|verpasst"
    r"|r[ée]pondu|d[ée]croch[ée]|atendid[ao]|contestada|risposta|abbandonat[ao]|beantwoord"
)


def _question(heading: str) -> str:
    """What a heading like "Call answered (Y/N)" asks."""
    return " ".join(word for word in words(heading) if not re.fullmatch(_FILLERS, word))


def _meaning(label: str, heading: str) -> int:
    """The outcome that a word names, or that yes or no names under a heading like "abandoned"."""
    if re.fullmatch(f"{_YES}|{_NO}", label):
        asked = _meaning(_question(heading), "")
        opposite = {SERVED: ABANDONED, ABANDONED: SERVED}.get(asked, UNKNOWN)
        return asked if re.fullmatch(_YES, label) else opposite
    text = " ".join(words(label))
    return next((code for code, pattern in _WORDS.items() if re.fullmatch(pattern, text)), UNKNOWN)


def names_outcome(heading: str) -> bool:
    """Whether a heading speaks of being answered or giving up."""
    return any(re.fullmatch(_ASKED, word) for word in (_question(heading), *words(heading)))


def is_flag(column: Column) -> bool:
    """Whether a column holds only yes and no."""
    return all(word in BLANKS or re.fullmatch(f"{_YES}|{_NO}", word) for word in column.labels()[1])


def tells_abandonment(column: Column) -> bool:
    """Whether a column says who gave up: in words, or by yes and no under a fitting heading."""
    if is_flag(column):
        return re.fullmatch(_ASKED, _question(column.name)) is not None
    labels = column.labels()[1]
    return len(labels) <= 20 and any(_meaning(label, "") == ABANDONED for label in labels)


def says_served(column: Column) -> bool:
    """Whether some cell says in words that a customer was served."""
    return any(_meaning(label, "") == SERVED for label in column.labels()[1])


def read_outcomes(
    column: Column, given: Mapping[str, str] | None
) -> tuple[Ints, list[str], list[str]]:
    """Each row's outcome, the labels of the rows to ignore, and the labels not understood."""
    codes, labels = column.labels()
    if len(labels) > 1000:
        raise InputError(
            f"the column {quoted(column.name)} has too many values for outcomes; name another "
            "with --column outcome=NAME, or none with --column outcome="
        )
    meanings = [_meaning(label, column.name) for label in labels]
    for label, meaning in (given or {}).items():
        place = f"outcome {quoted(label)}"
        check_choice(place, meaning, OUTCOMES[1:])
        if str(label).casefold() not in labels:
            raise InputError(f"{place}: no row has it; {suggestion(str(label), labels[:20])}")
        meanings[labels.index(str(label).casefold())] = OUTCOMES.index(meaning)
    written = [column.text(int((codes == code).argmax())) for code in range(len(labels))]
    ignored = [written[k] for k, m in enumerate(meanings) if m == IGNORE]
    unknown = [
        written[k] for k, m in enumerate(meanings) if m == UNKNOWN and labels[k] not in BLANKS
    ]
    return np.array(meanings, np.int64)[codes], ignored, unknown
