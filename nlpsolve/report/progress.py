"""A progress bar on standard error, when that is a terminal."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


@contextmanager
def counting(
    items: Iterable[Item], noun: str, total: int, done: int = 0, *, shown: bool = True
) -> Iterator[Iterable[Item]]:
    """The same items, with a bar that advances as they are taken and goes away afterwards."""
    if not (shown and sys.stderr and sys.stderr.isatty()):
        yield items
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = (BarColumn(), MofNCompleteColumn(), noun, TimeElapsedColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(noun, total=total, completed=done)

        def advancing() -> Iterator[Item]:
            for item in items:
                bar.advance(task)
                yield item

        yield advancing()
