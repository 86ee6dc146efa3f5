"""The options that settle what a file leaves ambiguous."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from ...models.errors import InputError, quoted, suggestion


def check_choice(name: str, given: object, choices: Collection[str]) -> None:
    """Raise InputError unless the option `name` is None or one of `choices`."""
    if given is not None and not (isinstance(given, str) and given in choices):
        raise InputError(f"{name}: {quoted(given)} is not known; {suggestion(str(given), choices)}")


@dataclass(frozen=True)
class Reading:
    """How to read a table. `keys` says that the options are keys of a scenario, not flags."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    keys: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal: {quoted(self.decimal)} is not known; use '.' or ','")
        check_choice("dates", self.dates, ("dmy", "mdy", "ymd"))

    def option(self, name: str, value: str) -> str:
        """An option as this user would write it."""
        if self.keys:
            return f'{name} = "{value}"'
        return f"--{name} '{value}'" if value in ".," or " " in value else f"--{name} {value}"

    def role(self, role: str) -> str:
        """The option that names the column with this role."""
        if self.keys:
            return self.option("time" if role == "time" else "column", "NAME")
        return self.option("column", f"{role}=NAME")


def as_pairs(given: Iterable[str] | None) -> dict[str, str]:
    """Read the values of a repeated flag, each written KEY=VALUE."""
    pairs = {}
    for text in given or ():
        key, sign, value = (part.strip() for part in text.partition("="))
        if not (key and sign):
            raise InputError(f"{quoted(text)} is not a pair; write it as KEY=VALUE")
        if key in pairs:
            raise InputError(f"{quoted(key)} is given twice; give it once")
        pairs[key] = value
    return pairs
