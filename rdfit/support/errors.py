"""The errors and the warning that rdfit raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class RdfitError(ValueError):
    """Something the user can put right. The message names the cause and the remedy."""


class DataError(RdfitError):
    """The data, or the file that holds them, cannot be used as they are."""


class ModelError(RdfitError):
    """The model or the request is invalid, or does not suit the data."""


class TooManyCoefficients(ModelError):
    """A model is above the limit."""


class TooManyHistories(ModelError):
    """Expected data cannot be listed. A large simulated sample can stand for them."""


class RdfitWarning(UserWarning):
    """The work went on, but the user should know something about it."""


class Interrupted(RdfitWarning):
    """Ctrl-C stopped the work, and what is returned is only a part of it."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(what: str, name: object, choices: Iterable[object]) -> str:
    """A message for a name that is not among `choices`, with the nearest one."""
    by_lower = {str(choice).lower(): str(choice) for choice in choices}
    near = get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[near[0]]!r}?" if near else ""
    offer = f"Choose from: {listing(choices, 30)}." if any(by_lower) else "There are none to choose from."
    return f"Unknown {what} {name!r}.{hint} {offer}"


def require_choice(what: str, name: object, choices: Iterable[object]) -> None:
    """Refuse a `name` that is not among `choices`."""
    choices = list(choices)
    if name not in choices:
        raise ModelError(unknown(what, name, choices))


def require_count(what: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{what} must be a whole number, at least {least}; got {value!r}.")
