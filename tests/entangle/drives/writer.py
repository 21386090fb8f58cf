"""A writer in a process of its own: `writer.py ARRAY PAUSE NAME...`. It prints each name acknowledged.

With a PAUSE such as `label:2`, it stops itself just before its second request to put such an object,
after all its checks.
"""

import itertools
import signal
import sys
import threading

import entangle
from entangle.drives.s3.objects import Objects


def content(name):
    return name.encode() * 5000


def pause_before(ending, count):
    put, counter = Objects.put, itertools.count(1)
    # The pause must catch no other upload half sent: MinIO would keep that object locked against readers too.
    one_at_a_time = threading.Lock()

    def pausing_put(self, name, *arguments):
        with one_at_a_time:
            if name.endswith(ending) and next(counter) == count:
                signal.raise_signal(signal.SIGSTOP)  # With `kill`, this thread could run on for a moment.
            return put(self, name, *arguments)

    Objects.put = pausing_put


if __name__ == "__main__":
    path, pause, *names = sys.argv[1:]
    if pause:
        ending, count = pause.split(":")
        pause_before(ending, int(count))
    try:
        for name in names:
            entangle.open(path).put(name, content(name))
            print(name, flush=True)
    except entangle.StoreError as error:
        sys.exit(f"refused: {error}")
