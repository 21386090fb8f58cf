"""An fsspec transaction that is one commit."""

from typing import Any

from fsspec.transaction import Transaction

from entangle.errors import StoreError
from entangle.ingest.batch import Step
from entangle.ingest.spool import Spool


class OneCommit(Transaction):  # type: ignore[misc]
    """Gathers `steps`, with their bytes in `spool`, and commits them together at its end."""

    def __init__(self, fs: Any, **options: Any) -> None:
        super().__init__(fs, **options)
        self.steps: list[Step] = []
        self.spool = Spool()
        self._is_started = False

    def start(self) -> None:
        if self._is_started:
            raise StoreError("transactions cannot be nested")
        self._is_started = True
        super().start()

    def complete(self, commit: bool = True) -> None:
        fs = self.fs
        try:
            if commit:
                for file in self.files:
                    file.close()
                fs._commit(self.steps)
        finally:
            super().complete(commit=False)  # It discards the files that are still open.
            fs._intrans, fs._transaction = False, None
            self.spool.close()
