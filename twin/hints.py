"""What to offer someone who wrote a name that does not exist."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 20


def nearest(word: object, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `word` is most likely a misspelling of."""
    spellings = {name.casefold(): name for name in known}
    matches = get_close_matches(str(word)[:100].casefold(), spellings, 1, cutoff)
    return spellings[matches[0]] if matches else None


def choices(word: object, known: Iterable[str]) -> str:
    """One sentence: the nearest name, or else all of them."""
    names = [*known]
    if near := nearest(word, names):
        return f"Did you mean {near!r}?"
    if not names:
        return "There are none yet: add it."
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f"Choose from: {', '.join(names[:_MOST_LISTED])}{more}."
