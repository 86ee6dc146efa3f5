"""The words for units of time."""

_SPELLINGS = {
    0.001: "ms msec millis millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "m min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
    604800.0: "w week weeks",
}
UNIT_WORDS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
