"""Watches a Ray head. Ray notices its loss only after a minute, and then ends the process."""

import socket
import threading
from typing import Self
from urllib.parse import urlsplit

_MISSES = 5  # in a row, a second or more apart


def why_unreachable(address: str) -> str | None:
    try:
        target = urlsplit(address if "://" in address else f"//{address}")
        if target.scheme.startswith("http"):
            return "that is a dashboard's address"
        if target.port is None:
            return "it has no port"
        socket.create_connection((target.hostname, target.port), timeout=5).close()
    except (OSError, ValueError) as error:
        return str(error)
    return None


class Head:
    def __init__(self, address: str | None) -> None:
        self._address, self._done, self.lost = address, threading.Event(), False

    def _watch(self) -> None:
        misses = 0
        while self._address and misses < _MISSES and not self._done.wait(1):
            misses = misses + 1 if why_unreachable(self._address) else 0
        self.lost = misses >= _MISSES

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
