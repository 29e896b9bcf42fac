"""Runs one program on all parts of a table, in passes. `across` is what that program calls.

The driver runs the program on a part with no rows, until it needs totals that are not yet known.
Every part then runs it from the start, is told the known totals, and gives its share of the wanted
ones. The driver joins those in the parts' order, and starts again. So a part keeps no state between
passes, and any worker can take it.

A total is known by its key: the path of strands that leads to it, and its number in the last one.
"""

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")
Key = tuple[int | str, ...]
Site = tuple[str, int]  # the function and line that ask for a total
NO_GUESS: Any = object()


class Pending(BaseException):
    """This strand needs a total that the next pass will bring. No `except Exception` stops it."""


class _Done(BaseException):
    """A part has given all that is wanted of it."""


class Question(NamedTuple):
    site: Site
    own: Callable[[], Any]
    join: Callable[[Any, Any], Any]
    finish: Callable[[Any], Any] | None
    guess: Any
    like: Hashable


class Answer(NamedTuple):
    site: Site
    value: Any


class Brief(NamedTuple):
    """What the parts are told for one pass."""

    answers: dict[Key, Answer]  # with the driver's guesses
    wanted: dict[Key, Site] | None  # None to run the program to its end
    idle: frozenset[Key]  # the strands in which nothing is wanted


class Reply(NamedTuple):
    shares: dict[Key, Any]
    error: Exception | None = None  # which may only follow from a wrong guess


@dataclass
class _Strand:
    path: Key | None  # None where a total could not be given the same key in every pass
    may_guess: bool = True
    count: int = 0


class Attempt:
    """One run of the program on one part."""

    def __init__(self, number: int, answers: dict[Key, Answer]) -> None:
        self.number, self.answers = number, answers  # the driver's number is 0
        self.name = ""  # of the part, for messages
        self._strand = _Strand(())

    def new_key(self) -> Key | None:
        strand = self._strand
        strand.count += 1
        return None if strand.path is None else (*strand.path, strand.count)

    def key(self) -> Key:
        if (key := self.new_key()) is None:
            raise TypeError("A cached property can take totals only in a class that is `Summed`.")
        return key

    @contextmanager
    def within(self, path: Key | None, may_guess: bool = True) -> Iterator[None]:
        outer = self._strand
        self._strand = _Strand(path, may_guess and outer.may_guess)
        try:
            yield
        finally:
            self._strand = outer

    def _share(self, key: Key, question: Question) -> Any:
        with self.within(key, may_guess=False):
            return question.own()

    def _known(self, key: Key, site: Site) -> Any:
        if (answer := self.answers[key]).site != site:
            raise RuntimeError(f"The parts are out of step: {site} was asked for {answer.site}.")
        return answer.value

    def total(self, question: Question) -> Any:
        raise NotImplementedError

    def each(self, function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        raise NotImplementedError

    def start(self, key: Key, function: Callable[[], object]) -> None:
        """Run a strand for which the caller does not wait."""
        raise NotImplementedError

    def wait_for(self, key: Key) -> None:
        """Note that the caller now needs the result of such a strand."""


current: ContextVar[Attempt | None] = ContextVar("attempt", default=None)


@contextmanager
def attempting(attempt: Attempt | None) -> Iterator[None]:
    token = current.set(attempt)
    try:
        yield
    finally:
        current.reset(token)


class _OfPart(Attempt):
    def __init__(self, number: int, brief: Brief) -> None:
        super().__init__(number, brief.answers)
        self._wanted, self._idle = brief.wanted or {}, brief.idle
        self._runs_to_the_end = brief.wanted is None
        self.shares: dict[Key, Any] = {}

    def total(self, question: Question) -> Any:
        key = self.key()
        if self._wanted.get(key) == question.site and key not in self.shares:
            self.shares[key] = self._share(key, question)
            if len(self.shares) == len(self._wanted):
                raise _Done
        if key not in self.answers:
            raise Pending
        return self._known(key, question.site)

    def each(self, function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        key, items, values = self.key(), list(items), []
        for place, item in enumerate(items):
            if (*key, place) not in self._idle:
                with suppress(Pending), self.within((*key, place)):
                    values.append(function(item))
        if len(values) < len(items):
            raise Pending
        return values

    def start(self, key: Key, function: Callable[[], object]) -> None:
        if key not in self._idle and not self._runs_to_the_end:
            with suppress(Pending):
                function()


def reply(program: Callable[[], object], number: int, name: str, brief: Brief) -> Reply:
    """A part's shares of the wanted totals. Parts are numbered from 1."""
    with attempting(attempt := _OfPart(number, brief)):
        attempt.name = name
        try:
            program()
        except (Pending, _Done):
            pass
        except Exception as error:
            return Reply(attempt.shares, error)
    return Reply(attempt.shares)


@dataclass
class _Request:
    question: Question
    so_far: Any  # the join of the shares that have come in
    guess: Any
    assumes: frozenset[Key]  # the guesses that were made on the way to it
    shares: int = 0


class _OfDriver(Attempt):
    def __init__(self, answers: dict[Key, Answer], rumours: dict[Key, Answer]) -> None:
        super().__init__(0, answers)
        self._rumours, self._latest = rumours, dict[Hashable, Any]()
        self._assumed = frozenset[Key]()
        self.requests: dict[Key, _Request] = {}
        self.idle, self.busy, self.awaited = set[Key](), set[Key](), set[Key]()
        self.finished = set[Key]()  # of the strands that were started

    def _guess(self, key: Key, question: Question) -> Any:
        guess = self._latest.get(question.like, question.guess)
        if not self._strand.may_guess:
            return NO_GUESS
        rumour = self._rumours.get(key)
        is_heard = guess is not NO_GUESS and rumour and rumour.site == question.site
        return rumour.value if rumour and is_heard else guess

    def total(self, question: Question) -> Any:
        if (key := self.key()) in self.answers:
            value = self._known(key, question.site)
        else:
            if key not in self.requests:
                share, guess = self._share(key, question), self._guess(key, question)
                self.requests[key] = _Request(question, share, guess, self._assumed)
            if (value := self.requests[key].guess) is NO_GUESS:
                raise Pending
            self._assumed |= {key}
        if question.like is not None:
            self._latest[question.like] = value
        return value

    def each(self, function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        key, items, values, idle = self.key(), list(items), [], set[Key]()
        before = after = self._assumed
        try:
            for place, item in enumerate(items):
                self._assumed, asked = before, len(self.requests)
                with suppress(Pending), self.within((*key, place)):
                    values.append(function(item))
                after |= self._assumed
                (idle if len(self.requests) == asked else self.busy).add((*key, place))
        finally:
            self._assumed |= after
        if len(values) < len(items):
            self.idle |= idle  # since nothing after this can be wanted either
            raise Pending
        return values

    def start(self, key: Key, function: Callable[[], object]) -> None:
        before, asked = self._assumed, len(self.requests)
        with suppress(Pending):
            function()
            if len(self.requests) == asked:
                self.finished.add(key)
        (self.idle if len(self.requests) == asked else self.busy).add(key)
        self._assumed = before

    def wait_for(self, key: Key) -> None:
        if key not in self.finished:
            raise Pending
        self.awaited.add(key)

    def brief(self) -> Brief:
        spent = self.finished - self.awaited
        answers = {
            key: answer
            for key, answer in self.answers.items()
            if spent.isdisjoint(itertools.accumulate((step,) for step in key))
        }
        for key, request in self.requests.items():
            if request.guess is not NO_GUESS:
                answers[key] = Answer(request.question.site, request.guess)
        wanted = {key: request.question.site for key, request in self.requests.items()}
        return Brief(answers, wanted, frozenset(self.idle - self.busy))


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return np.array_equal(first, second)


@dataclass
class Driver:
    """`ask` gives every part's reply to a brief, in the parts' order."""

    ask: Callable[[Brief], Iterable[Reply]]
    answers: dict[Key, Answer] = field(default_factory=dict)
    # Totals that were made after a wrong guess. They cannot be used, but are the best new guesses.
    _rumours: dict[Key, Answer] = field(default_factory=dict)

    def run(self, program: Callable[[], T]) -> T:
        """What the program returns for the part with no rows, once it has had every total."""
        while True:
            with attempting(attempt := _OfDriver(self.answers, self._rumours)):
                try:
                    value = program()
                    if not attempt.requests:
                        return value
                except (Pending, Exception):
                    if not attempt.requests:  # or else it may follow from a wrong guess
                        raise
            self._settle(attempt.requests, self.ask(attempt.brief()))

    def _settle(self, requests: dict[Key, _Request], replies: Iterable[Reply]) -> None:
        parts, error, wrong = 0, None, set[Key]()
        for own in replies:
            parts, error = parts + 1, error or own.error
            for key, share in own.shares.items():
                request = requests[key]
                with suppress(ValueError):  # after a wrong guess, shares may not even fit
                    request.so_far = request.question.join(request.so_far, share)
                    request.shares += 1
        lacking = [key for key, request in requests.items() if request.shares < parts]
        for key, request in requests.items():
            if request.shares < parts:
                break
            site, finish = request.question.site, request.question.finish
            if wrong & request.assumes:
                if request.guess is not NO_GUESS and not finish:
                    self._rumours[key] = Answer(site, request.so_far)
                continue
            self.answers[key] = Answer(site, finish(request.so_far) if finish else request.so_far)
            if request.guess is not NO_GUESS and not _same(request.guess, self.answers[key].value):
                wrong.add(key)
        if lacking and not wrong:
            site = requests[lacking[0]].question.site
            raise error or RuntimeError(f"The parts are out of step: some never came to {site}.")

    def last_brief(self) -> Brief:
        """With which each part gets to the end of the program."""
        return Brief(self.answers, None, frozenset())
