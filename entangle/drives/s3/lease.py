"""The lock of an S3 drive: a lease that runs out unless it is renewed.

The lease is one object, and every change to it is conditional on the version before, so it has one holder
at a time. No two machines' clocks are ever compared.

Time decides only when a lease may be taken over, not whether that is safe: a writer can be paused between
any check and the write that follows. Safety comes from the label, which a holder replaces only if it is
still the one that the holder knows. So a successor's first commit fences the old holder off for good.
"""

import errno
import io
import os
import threading
import time
from contextlib import suppress
from typing import IO, Literal

from entangle.drives.base import Lock
from entangle.drives.s3.errors import NO_CONDITIONAL_WRITES, ConditionFailed
from entangle.drives.s3.objects import Condition, Objects, Version, if_still

LEASE = ".entangle-lease"
LABEL = "label"
LEASE_SECONDS = 30.0
_RENEWALS_PER_LEASE = 4
_CLOCK_STEP_SECONDS = 1.0  # HTTP dates are in whole seconds.
_NO_SUCH_ETAG = f'"{"0" * 32}"'

State = Literal["held", "free", "unfenced"]
"""`unfenced` is free too, but was once taken over, and no label has been written since."""


class Lease(Lock):
    """Its holder may call it from any thread."""

    def __init__(self, objects: Objects, taken_over: bool) -> None:
        self.taken_over = self._unfenced = taken_over
        self._objects = objects
        self._holder = os.urandom(16).hex()
        self._etag: str | None = None
        self._label_etag: str | None = None
        self._renewed_at = (0.0, 0.0)
        self._lost = self.is_given_back = False
        self._changing = threading.Lock()
        self._released = threading.Event()

    def acquire(self, etag: str | None) -> None:
        """Take the lease from this version of its object, or raise `ConditionFailed`."""
        self._hold(etag)
        try:
            if etag is None and not self._objects.endpoint.honours_conditions:
                # Creating the lease did not test that the server accepts a matching If-Match.
                self._hold(self._etag)
            self._require_conditions()
            label = self._objects.version(LABEL)
            self._label_etag = label.etag if label else None
            threading.Thread(target=self._keep_renewing, name="entangle-lease", daemon=True).start()
        except BaseException:
            self._give_back()
            raise

    def _write(self, state: State, condition: Condition) -> None:
        started = time.monotonic(), time.time()
        # An ETag may be a hash of the body, so each body is unique: no ETag may repeat.
        body = io.BytesIO(os.urandom(16).hex().encode())
        self._etag = self._objects.put(LEASE, body, condition, {"state": state, "holder": self._holder})
        self._renewed_at = started

    def _hold(self, etag: str | None) -> None:
        """Write the lease over this version, learning how the server wants an ETag spelled."""
        endpoint = self._objects.endpoint
        for bare in (False, True):
            if bare:
                endpoint.wants_bare_etags, endpoint.honours_conditions = True, False
            try:
                self._write("held", if_still(etag))
                return
            except ConditionFailed:
                # ETags never repeat, so if it is unchanged the server refused a valid condition.
                if etag is None or (found := self._objects.version(LEASE)) is None or found.etag != etag:
                    raise
        raise OSError(errno.ENOTSUP, f"{endpoint.name} {NO_CONDITIONAL_WRITES}")

    def _require_conditions(self) -> None:
        endpoint = self._objects.endpoint
        for false_etag in () if endpoint.honours_conditions else (None, _NO_SUCH_ETAG):
            with suppress(ConditionFailed):
                self._write("held", if_still(false_etag))
                raise OSError(errno.ENOTSUP, f"{endpoint.name} {NO_CONDITIONAL_WRITES}")
        endpoint.honours_conditions = True

    def _change(self, state: State) -> None:
        with self._changing:
            if not self._lost:
                with suppress(ConditionFailed):
                    self._write_over_ours(state)
                    self._lost = state != "held"
                    return
            self._lost = True
        raise OSError(errno.ENOLCK, "another writer has taken the lease over")

    def _write_over_ours(self, state: State) -> None:
        try:
            self._write(state, if_still(self._etag))
        except ConditionFailed:
            if (found := self._our_version()) is None:
                raise
            self._write(state, if_still(found.etag))  # A renewal that seemed to fail had arrived.

    def _keep_renewing(self) -> None:
        while not self._lost and not self._released.wait(LEASE_SECONDS / _RENEWALS_PER_LEASE):
            with suppress(OSError):
                self.check()

    def check(self) -> None:
        self._change("held")

    def confirm(self) -> None:
        """Like `check`, but with no request while the last renewal is recent."""
        # The monotonic clock stands still while a machine sleeps, and the other one can be set back.
        idle_seconds = max(time.monotonic() - self._renewed_at[0], time.time() - self._renewed_at[1])
        if self._lost or idle_seconds > LEASE_SECONDS / 2:
            self.check()

    def swap_label(self, body: IO[bytes]) -> None:
        """Replace the label, unless another writer has done so since we took the lease."""
        self.confirm()
        try:
            etag = self._objects.put(LABEL, body, if_still(self._label_etag))
        except ConditionFailed:
            self._lost = self._lost or self._our_version() is None
            raise OSError(errno.ENOLCK, "another writer has committed meanwhile. Try again") from None
        # Identical bytes keep the ETag, so they would not fence off the old holder.
        self._unfenced = self._unfenced and etag == self._label_etag
        self._label_etag = etag

    def _our_version(self) -> Version | None:
        found = self._objects.version(LEASE)
        return found if found and found.notes.get("holder") == self._holder else None

    def note_label(self, etag: str | None) -> None:
        """Record that we have created the label, or with None deleted it."""
        self._label_etag = etag

    def _give_back(self) -> None:
        with suppress(OSError):  # Then it runs out by itself.
            self._change("unfenced" if self._unfenced else "free")
        self._lost = True

    def release(self) -> None:
        if not self._released.is_set():
            self._released.set()
            try:
                self._give_back()
            finally:
                self.is_given_back = True


class Leasing:
    """Takes one drive's lease."""

    def __init__(self, objects: Objects) -> None:
        self._last: Lease | None = None
        self._objects = objects
        self._taking = threading.Lock()
        self._watched = ("", 0.0)

    @property
    def held(self) -> Lease | None:
        """The lease that this object gave out and has not got back."""
        return lease if (lease := self._last) and not lease.is_given_back else None

    def acquire(self) -> Lease | None:
        """Return the lease, or None if another writer has it."""
        with self._taking:
            # Even a lost lease must be released first, or its holder could write under the new one.
            if self.held is not None:
                return None
            found = self._objects.version(LEASE)
            state = found.notes.get("state") if found else "free"
            if found and state not in ("free", "unfenced") and not self._has_run_out(found):
                return None
            lease = Lease(self._objects, state != "free")
            try:
                lease.acquire(found.etag if found else None)
            except ConditionFailed:
                return None
            self._last = lease
            return lease

    def _has_run_out(self, found: Version) -> bool:
        """Return whether the lease has expired, by the server's clock or by our time since a renewal."""
        now = time.monotonic()
        if self._watched[0] != found.etag:
            self._watched = found.etag, now
        return max(found.age_seconds - _CLOCK_STEP_SECONDS, now - self._watched[1]) >= LEASE_SECONDS
