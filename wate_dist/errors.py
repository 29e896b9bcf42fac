"""The exceptions and warnings that users meet, and the wording they share."""

import difflib
import hashlib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

# A terminal acts on these, and the marks of direction reorder the text around them.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

_URL = re.compile(
    r"""(?P<scheme>\w://)(?P<user>[^\s"?]*:[^\s"]*@|[^\s"/?]*@)?(?P<rest>[^\s'"\\]*)"""
)


def printable(text: str) -> str:
    """The text with each control character spelled out, as in \\x1b."""
    return text if text.isprintable() else _CONTROL.sub(lambda c: ascii(c[0])[1:-1], text)


def without_secrets(text: str) -> str:
    """The text with each URL's user, password and query hidden. A query may hold a signature.

    A digest stands for the query, since it may also say which file is meant.
    """

    def hidden(url: re.Match[str]) -> str:
        address, mark, query = url["rest"].partition("?")
        if query and not query.startswith("***"):
            query = "***" + hashlib.sha256(query.encode(errors="replace")).hexdigest()[:6]
        return f"{url['scheme']}{'***@' if url['user'] else ''}{address}{mark}{query}"

    return _URL.sub(hidden, text) if "://" in text else text


class _Printable(Exception):
    def __str__(self) -> str:
        return "\n".join(map(printable, without_secrets(super().__str__()).split("\n")))


class InputError(_Printable, ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy.

    Examples:
        >>> from wate_dist import InputError, simulate
        >>> try:
        ...     simulate("model2", n=1)
        ... except InputError as error:
        ...     print(str(error).split()[0])
        n
    """

    unknown: object = None  # the name that was not found, if that is the cause


class RunError(_Printable, RuntimeError):
    """Valid work that could not be finished, through a fault of storage, workers or a cluster.

    Examples:
        >>> from wate_dist import RunError, run_study
        >>> try:
        ...     study = run_study("model2", replicates=5, methods="sand", backend="serial")
        ... except RunError as error:  # the same call would resume the study
        ...     print(error)
    """


class WateWarning(UserWarning):
    """The result was computed, but something about the input puts it in doubt.

    Args:
        message: What was found, and what to do about it.
        code: That of its row in `Result.diagnostics`.

    Examples:
        >>> import warnings
        >>> from wate_dist import WateWarning, estimate, simulate
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     result = estimate(simulate("model2"), "z", "y", ["x1"], resamples=99)
        >>> isinstance(caught[0].message, WateWarning), caught[0].message.code
        (True, 'unused_setting')
    """

    def __init__(self, message: str = "", code: str = "") -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class Diagnostic:
    """A warning about a result. Programs rely on its code. docs/diagnostics.md lists them all."""

    code: str
    message: str
    subject: str = ""  # the column, arm or method, where one code can be about several

    def as_warning(self) -> WateWarning:
        return WateWarning(printable(self.message), self.code)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def roughly(value: float) -> str:
    """To two digits, so that no message quotes a patient's own measurement."""
    return f"{float(f'{value:.2g}'):,.12g}"


def unknown(kind: str, given: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among `valid`, with the nearest one that is."""
    names = {str(name).casefold(): str(name) for name in valid}
    nearest = difflib.get_close_matches(str(given).casefold(), names, n=1, cutoff=0.6)
    hint = f" Did you mean {names[nearest[0]]!r}?" if nearest else ""
    error = InputError(
        f"Unknown {kind} {given!r}.{hint} Choose from: {listing(names.values(), most=16)}."
    )
    error.unknown = given
    return error


@contextmanager
def explained_by(diagnostics: list[Diagnostic]) -> Iterator[None]:
    """Add these diagnostics to a refusal: a wrong encoding can hide a label."""
    messages = [each.message for each in diagnostics]
    try:
        yield
    except InputError as error:
        if messages:
            raise InputError(" ".join([str(error), *messages])) from error
        raise


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(
        f"{purpose} needs the optional extra {extra!r}. "
        f"Install it with `pip install '.[{extra}]'` in the wate_dist source folder."
    )
