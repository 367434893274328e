"""Flags that take several values with commas between."""

from netsim.core.errors import InputError


def words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(word) for word in words(text)]
    except ValueError:
        raise InputError(
            f"{flag} is {text!r}. Give numbers with commas between: 5,15,30."
        ) from None
