"""Look at every drive, without waiting for slow ones in turn."""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

from entangle.drives.base import Drive
from entangle.drives.drive_queues import DriveQueues
from entangle.drives.watchdog import Task, start, watched

Result = TypeVar("Result")

_QUICK_SECONDS = 0.003  # Less than a seek.


def at_once(look: Callable[[Drive], Result], drives: list[Drive]) -> list[Result]:
    """Call `look` on all drives at the same time. It may be called twice."""
    queues = DriveQueues()
    requests = [queues.submit(drive, partial(look, drive)) for drive in drives]
    for request in requests:
        queues.wait(request)
    return [
        look(drive) if each.timeout else each.result() for drive, each in zip(drives, requests, strict=True)
    ]


def run_watched(work: Callable[[], Result], drives: Iterable[Drive]) -> Result:
    """Run work that makes many quick calls on these drives, at the cost of one. It may be run twice."""
    return work() if all(drive.in_memory for drive in drives) else watched(work)


def on_each_drive(look: Callable[[Drive], Result], drives: list[Drive]) -> list[Result]:
    """Call `look` on each drive in turn, starting on the next while one is slow. It may be called twice."""
    if all(drive.in_memory for drive in drives):
        return list(map(look, drives))
    if any(drive.remote for drive in drives):
        return at_once(look, drives)
    waiting, results = deque(drives), {}

    def drain() -> None:
        while True:
            try:
                drive = waiting.popleft()
            except IndexError:
                return
            results[drive] = look(drive)

    tasks: list[Task[None]] = []
    while waiting:
        # One watched task is the cheapest way. The others time their own calls, so time-outs overlap too.
        tasks.append(task := Task(drain, watched=not tasks))
        if not start(task.run):
            task.run()
        task.ends_soon(_QUICK_SECONDS / len(tasks) ** 2)  # If the first drives are slow, the rest likely are.
    for task in tasks:
        if task.wait():
            task.result()
    return [results[drive] if drive in results else look(drive) for drive in drives]
