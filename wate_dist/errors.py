"""The exceptions and warnings that users meet, and the wording they share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """Valid work that could not be finished, through a fault of storage, workers or a cluster."""


class WateWarning(UserWarning):
    """The result was computed, but something about the input puts it in doubt."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def unknown(kind: str, given: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among `valid`, with the nearest one that is."""
    names = {str(name).casefold(): str(name) for name in valid}
    nearest = difflib.get_close_matches(str(given).casefold(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {names[nearest[0]]!r}?" if nearest else ""
    return InputError(
        f"Unknown {kind} {given!r}.{hint} Choose from: {listing(names.values(), most=16)}."
    )


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(
        f"{purpose} needs the optional extra {extra!r}. "
        f"Install it with `pip install '.[{extra}]'` in the wate_dist source folder."
    )
