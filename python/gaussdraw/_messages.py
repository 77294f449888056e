"""Errors, warnings and progress. The native module calls these."""

import inspect
import os
import re
import sys
import warnings
from collections.abc import Iterable

# Work that takes fewer seconds than this shows no progress.
_PATIENCE = 1.0

# The files through which arrays reach the library are no concern of the user's.
_OWN_FILES = re.compile(r"<model>\.toml: |\S*gaussdraw-arrays-[^/\\]*[/\\](\w+)\.npy(:[a-z-]+)?")

_shown = ""


def _in_our_terms(message: str) -> str:
    message = _OWN_FILES.sub(lambda found: found[1] or "", message)
    message = re.sub(r"--(noise|prior) (robust|edges)", r'\1="\2"', message)
    return re.sub(r"(?<![\w-])--([a-z][a-z-]*)", lambda found: f"`{found[1].replace('-', '_')}`", message)


class Error(ValueError):
    """Bad input, or a request that cannot be served. `kind` is a word such as "Shape" or "NotConverged"."""

    def __init__(self, message: str, kind: str = "Invalid") -> None:
        super().__init__(_in_our_terms(message))
        self.kind = kind


class GaussdrawWarning(UserWarning):
    """Something that you should know about a result."""


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        # The warning belongs to the first line outside this package.
        level, frame = 1, inspect.currentframe()
        while frame and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
            level, frame = level + 1, frame.f_back
        warnings.warn(_in_our_terms(message), GaussdrawWarning, stacklevel=level)


def show(task: str, done: int, planned: int | None, seconds: float) -> None:
    """Rewrites one line on a terminal or in a notebook."""
    global _shown
    if seconds < _PATIENCE or not sys.stderr or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        return
    count = f" {done}/{planned}" if planned else f" {done}" if done else ""
    line = f"{''.join(filter(str.isprintable, task)) or 'working'}{count}, {seconds:.0f} s"
    if line != _shown:
        print("\r" + line.ljust(len(_shown)), end="", file=sys.stderr, flush=True)
        _shown = line


def clear() -> None:
    global _shown
    if _shown:
        print("\r" + " " * len(_shown) + "\r", end="", file=sys.stderr, flush=True)
        _shown = ""
