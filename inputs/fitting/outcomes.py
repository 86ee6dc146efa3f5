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
    r"|dropped|missed|lwbs|left without .*|unanswered|(not|no) (answer|answered|served)",
    BLOCKED: r"lost|blocked|busy|reject\w*|ba[u]?lk\w*|refused",
    PRESENT: r"present|waiting|queued|in (progress|service|queue)|ongoing|open|active|censored",
    SERVED: r"served?|serviced?|agent|answer(ed)?|completed?|handled|done|ok|success(ful)?"
    r"|connected|resolved|treated|seen|finished",
}
_YES, _NO = ("1", "1.0", "true", "yes", "y", "t"), ("0", "0.0", "false", "no", "n", "f")


def _meaning(label: str, heading: str) -> int:
    """The outcome that a word names, or that yes or no names under a heading like "abandoned"."""
    if label in _YES + _NO:
        # The added space keeps a heading like "y" from being an answer itself.
        asked = _meaning(re.sub("^(is|was) ", "", " ".join(words(heading))) + " ", "")
        opposite = {SERVED: ABANDONED, ABANDONED: SERVED}.get(asked, UNKNOWN)
        return asked if label in _YES else opposite
    text = " ".join(words(label))
    return next((code for code, pattern in _WORDS.items() if re.fullmatch(pattern, text)), UNKNOWN)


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
