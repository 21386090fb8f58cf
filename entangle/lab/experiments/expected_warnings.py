"""Silence the store about damage that was done on purpose."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from entangle.state.array_state import log


@contextmanager
def mute_warnings() -> Iterator[None]:
    """Drop the store's warnings on this thread only, since other threads may be using real arrays."""
    thread = threading.get_ident()

    def is_from_other_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_from_other_thread)
    try:
        yield
    finally:
        log.removeFilter(is_from_other_thread)
