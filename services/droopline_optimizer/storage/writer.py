"""Writes to the store: made now, refused with an error, or kept and retried until they are made."""

import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from droopline_optimizer.storage.database import LOCKED_WAIT_S, Database, Statement, StoreError

log = logging.getLogger(__name__)

Subject = tuple[str, ...]
"""What a write is about. The writes on one subject are made in order."""
_Transaction = Sequence[Statement]
_RETRY_S = 1.0
_TURN_WAIT_S = 4 * LOCKED_WAIT_S


class Writer:
    """Any thread may call. A subject that cannot be written holds up no other.

    `fault` is why the last write failed. It is empty once one has been made and none waits.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self.fault = ""
        self._turn = threading.Lock()  # Held while the database is written.
        self._listing = threading.Lock()  # Held only for a moment, around `_waiting`.
        self._waiting: dict[Subject, deque[_Transaction]] = {}
        self._closing = threading.Event()
        self._retries = threading.Thread(target=self._keep_retrying, name="store", daemon=True)
        self._retries.start()

    def waiting(self) -> dict[Subject, list[_Transaction]]:
        with self._listing:
            return {subject: list(queue) for subject, queue in self._waiting.items()}

    def write(self, statements: _Transaction, supersedes: Subject = ()) -> None:
        """Write now, in place of what waits on that subject. Raises StoreError."""
        with self._my_turn(_TURN_WAIT_S if self.fault else -1):
            outdated = self.waiting().get(supersedes, [])
            self._commit(statements)
            self._done(supersedes, outdated)

    def queue(
        self, subject: Subject, statements: _Transaction, max_kept: int | None = None
    ) -> None:
        """Leave a write to be retried. Of those on its subject, the newest `max_kept` stay."""
        with self._listing:
            self._waiting.setdefault(subject, deque(maxlen=max_kept)).append(statements)

    def flush(self, subject: Subject) -> bool:
        """Try the writes that wait on a subject, and say whether all are stored."""
        try:
            with self._my_turn(_TURN_WAIT_S):
                for statements in self.waiting().get(subject, []):
                    self._commit(statements)
                    self._done(subject, [statements])
        except StoreError:
            return False
        return True

    def close(self) -> None:
        """Try once more what waits, name what is lost, and close the database."""
        if self._closing.is_set():
            return
        self._closing.set()
        self._retries.join()
        if lost := ["/".join(subject) for subject in self.waiting() if not self.flush(subject)]:
            log.error("these writes were never stored", extra={"lost": lost, "fault": self.fault})
        with self._turn:
            self._database.close()

    @contextmanager
    def _my_turn(self, wait_s: float) -> Iterator[None]:
        if not self._turn.acquire(timeout=wait_s):
            raise StoreError(f"the store cannot be written: {self.fault or 'it is busy'}")
        try:
            yield
        finally:
            self._turn.release()

    def _commit(self, statements: _Transaction) -> None:
        try:
            self._database.write(statements)
        except sqlite3.Error as error:
            if self.fault != str(error):
                context = {"file": self._database.path, "fault": error}
                log.error("cannot write to the store", extra=context)
            self.fault = str(error)
            raise StoreError(f"the store cannot be written: {error}") from error

    def _done(self, subject: Subject, transactions: Sequence[_Transaction]) -> None:
        with self._listing:
            queue = self._waiting.get(subject, deque())
            for transaction in transactions:
                with suppress(IndexError):  # A newer write may have pushed it out meanwhile.
                    if queue[0] is transaction:
                        queue.popleft()
            if not queue:
                self._waiting.pop(subject, None)
            if self.fault and not self._waiting:
                log.info("the store can be written again", extra={"file": self._database.path})
                self.fault = ""

    def _keep_retrying(self) -> None:
        while not self._closing.wait(_RETRY_S):
            for subject in self.waiting():
                if not self._closing.is_set():
                    self.flush(subject)
