"""What the user sees: errors, notes, tables and progress, all safe to print."""

import os
import re
import signal
import sys
import threading
import unicodedata
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

LONGEST_MESSAGE = 2000  # characters; a message may quote a cell of any length
SECONDS_PER_UPDATE = {"terminal": 0.5, "log": 10.0}
SIGNALS = re.compile("SIG(INT|TERM|HUP|QUIT|USR[12]|(VT)?ALRM|XCPU|PWR|BREAK|RTMIN)")
"""Those that end a process from outside, and can be caught. No system has them all."""


def printable(text: object) -> str:
    """Spell out the characters that a terminal would obey or hide."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def name_of(path: str) -> str:
    """Return what messages call an output."""
    return "standard output" if path == "-" else path


def say(*lines: str, file: Any = None) -> None:
    """Print lines, by default to standard error, in place of any progress bar."""
    file = file or sys.stderr
    encoding = file.encoding or "utf-8"
    text = "\n".join(map(printable, lines))
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    if file.isatty():
        from tqdm import tqdm

        tqdm.write(text, file)
    else:
        print(text, file=file, flush=True)


def exit_status(work: Callable[[], None]) -> int:
    """Do the work, with each warning as one note and any failure as one line."""
    noted = set()

    def note(message: Warning | str, *_: Any) -> None:
        """Print a warning as a note, unless the same one was printed before."""
        if (line := _one_line(message)) not in noted:
            noted.add(line)
            say(f"note: {line}")

    try:
        with _unwinding_on_signals(), warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = note  # type: ignore[assignment]
            work()
    except BrokenPipeError:  # as after `| head`; Python would flush again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        say("error: interrupted.")
        return 130
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        say(f"error: {_one_line(_cause(error))}")
        return 1
    return 0


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Treat each signal that would end the process like Ctrl-C, so drafts are removed.

    A signal that is ignored, as under ``nohup``, or that has a handler is left alone.
    """

    def interrupt(*_: Any) -> None:
        """Raise what Ctrl-C raises, and ignore any further signal."""
        for number in before:  # a second signal must not cut the cleaning short
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in (one for one in signal.Signals if SIGNALS.fullmatch(one.name)):
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                before[number] = signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _cause(error: Exception) -> str:
    """Say what went wrong. An error of a class that we never raise is a bug."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'cannot go on'}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "out of memory. Name fewer columns, or --drop some."
    is_own = type(error).__module__.startswith("sklearn_leximax")
    if is_own or type(error) in (ValueError, TypeError, ImportError, RuntimeError):
        return str(error)
    return (
        f"the command failed unexpectedly ({error}). Please report this, with the "
        "output of the same command under python -X dev -m sklearn_leximax."
    )


def _one_line(message: object) -> str:
    """Join the lines of a message, and cut off a very long one."""
    line = " ".join(str(message).strip().split("\n"))
    return line if len(line) <= LONGEST_MESSAGE else f"{line[:LONGEST_MESSAGE]}..."


def format_table(
    columns: Mapping[str, Iterable[Any]], left: Container[str]
) -> list[str]:
    """Align columns under their names: those named in ``left`` to the left."""
    padded = []
    for name, values in columns.items():
        cells = [name, *map(printable, values)]
        width = max(map(_width, cells))
        spaces = [" " * (width - _width(cell)) for cell in cells]
        pairs = (cells, spaces) if name in left else (spaces, cells)
        padded.append(map(str.__add__, *pairs))
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _width(text: str) -> int:
    """Count a text's columns on a terminal, where 中 takes two and an accent none."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)


@contextmanager
def progress(title: str, done: Callable[[], float] | None = None) -> Iterator[None]:
    """Show that slow work goes on and, if ``done`` can tell, what share is done.

    A terminal gets a bar that goes away, and a log gets a line now and then.
    """
    from tqdm import tqdm

    on_terminal, finished = sys.stderr.isatty(), threading.Event()
    pause = SECONDS_PER_UPDATE["terminal" if on_terminal else "log"]
    layout = "{desc}: {percentage:.0f}% " if done else "{desc}: "
    layout += "|{bar}| {elapsed}" if done and on_terminal else "{elapsed}"
    bar = tqdm(
        desc=printable(title),
        total=1,
        bar_format=layout,
        leave=False,
        delay=pause if on_terminal else float("inf"),
        miniters=0,
    )

    def show() -> None:
        """Update the bar, from its own thread, until the work has finished."""
        while not finished.wait(pause):
            bar.update(min(done(), 1) - bar.n if done else 0)
            if not on_terminal:
                say(str(bar))

    clock = threading.Thread(target=show, daemon=True)
    clock.start()
    try:
        yield
    finally:
        finished.set()
        clock.join()
        bar.close()
