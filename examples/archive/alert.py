"""Print what needs attention in an array, and exit 1; print nothing if all is well. Usage: alert.py ARRAY

It reads `entangle status --json`, so it needs no passphrase. cron mails whatever it prints.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

MOST_DAYS = {"sync": 2, "scrub": 60}
LEAST_FREE_SHARE = 0.1


def troubles(status: dict[str, Any], now: datetime, set_up: datetime) -> Iterator[str]:
    """Yield a line for each thing that is wrong. Work that was never done is due from `set_up`."""
    if "error" in status:
        yield status["error"]
    if "state" not in status:  # The array could not even be opened.
        return
    if status["next"]:
        yield f"Next: {status['next']}"
    for drive in status["drives"]:
        if drive["read_only"]:
            yield f"{drive['name']} is read-only."
    sync = status["last_sync"] or {"time": status["last_write"], "complete": True}
    for work, done in {"sync": sync["time"], "scrub": status["last_scrub"]}.items():
        if now - (datetime.fromisoformat(done) if done else set_up) > timedelta(MOST_DAYS[work]):
            yield f"No {work} was completed in the last {MOST_DAYS[work]} days."
    if not sync["complete"]:
        yield "The last sync left files out."
    if status["free_bytes"] is not None and status["free_bytes"] < LEAST_FREE_SHARE * status["data_bytes"]:
        yield f"Only {status['free_bytes']:,} more bytes will fit."


if __name__ == "__main__":
    command = ["entangle", "status", "--json", "--", sys.argv[1]]
    status = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
    now = set_up = datetime.now(UTC)
    if "state" in status:
        set_up = datetime.fromtimestamp(os.path.getmtime(os.path.join(sys.argv[1], "array.json")), UTC)
    lines = list(troubles(status, now, set_up))
    for line in lines:
        print(line)
    sys.exit(1 if lines else 0)
