"""The store's SQLite file: its tables, claiming, checking and migrating it, and transactions."""

import sqlite3
import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NoReturn

from droopline.errors import DrooplineError, InputError, Problem

Statement = tuple[str, Sequence[object]]
LOCKED_WAIT_S = 0.25
"""How long a write waits for another program's lock. It is short, since a stop may be waiting."""
_START_WAIT_S = 5.0
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

MIGRATIONS = (
    """
    CREATE TABLE plans (
        feeder TEXT NOT NULL, run_id TEXT NOT NULL, time_s REAL NOT NULL, stored_s REAL NOT NULL,
        number INTEGER NOT NULL, plan_id TEXT NOT NULL,
        summary TEXT NOT NULL,  -- JSON
        record BLOB NOT NULL,  -- JSON, deflated
        UNIQUE (feeder, number), UNIQUE (feeder, plan_id));
    CREATE INDEX plans_by_time ON plans (feeder, run_id, time_s);
    CREATE INDEX plans_by_age ON plans (feeder, stored_s);
    CREATE TABLE readings (
        feeder TEXT NOT NULL, run_id TEXT NOT NULL, time_s REAL NOT NULL, stored_s REAL NOT NULL,
        message BLOB NOT NULL);  -- droopline.v1.MeterReadings
    CREATE INDEX readings_by_time ON readings (feeder, run_id, time_s);
    CREATE INDEX readings_by_age ON readings (feeder, stored_s);
    CREATE TABLE state (
        feeder TEXT NOT NULL, run_id TEXT NOT NULL, name TEXT NOT NULL, stored_s REAL NOT NULL,
        value TEXT NOT NULL,  -- JSON
        PRIMARY KEY (feeder, run_id, name));
    """,
    """
    CREATE TABLE audit (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        feeder TEXT NOT NULL, time_s REAL NOT NULL, who TEXT NOT NULL, action TEXT NOT NULL,
        before TEXT NOT NULL, after TEXT NOT NULL);  -- JSON
    CREATE INDEX audit_by_feeder ON audit (feeder, number);
    CREATE TRIGGER audit_is_never_changed BEFORE UPDATE ON audit
        BEGIN SELECT RAISE(ABORT, 'the audit record is append-only'); END;
    CREATE TRIGGER audit_is_never_deleted BEFORE DELETE ON audit
        BEGIN SELECT RAISE(ABORT, 'the audit record is append-only'); END;
    -- INSERT OR REPLACE deletes a row without firing the trigger above.
    CREATE TRIGGER audit_is_never_replaced BEFORE INSERT ON audit
        WHEN EXISTS (SELECT 1 FROM audit WHERE number = NEW.number)
        BEGIN SELECT RAISE(ABORT, 'the audit record is append-only'); END
    """,
)
"""Script n takes a store from version n to n + 1. Append; never edit one that was released."""

VERSION = len(MIGRATIONS)


class StoreError(DrooplineError):
    """The store could not be read or written. A write that raises this has changed nothing."""


class Database:
    """Two connections, so that a read never waits for a write. One thread may write at a time."""

    def __init__(self, path: Path) -> None:
        """Open or create the file. Raises InputError, and then leaves it as it was."""
        self.path, self._reading = path, threading.Lock()
        with ExitStack() as opened:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                opened.enter_context(closing(_claim(path.parent)))
                self.writer = opened.enter_context(closing(self._connect("rwc")))
                self._reader = opened.enter_context(closing(self._connect("ro")))
            except (OSError, sqlite3.Error) as error:
                fault = f"the store cannot be kept there ({getattr(error, 'strerror', error)})"
                cure = "Give --data-dir a writable folder"
                raise InputError(Problem(str(path.parent), "", fault, cure)) from None
            try:
                self._migrate(self._checked_version())
            except UnicodeDecodeError:  # SQLite's message quotes the damaged bytes.
                self._refuse_damaged("its list of tables cannot be read")
            except sqlite3.Error as error:
                if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
                    self._refuse_damaged(str(error))
                cure = "Check that it is writable, has room and is locked by no other program"
                self._refuse(f"it cannot be opened ({error})", cure)
            self._opened = opened.pop_all()

    def close(self) -> None:
        with self._reading:
            self._opened.close()

    def read(self, query: str, *values: object) -> list[Any]:
        try:
            with self._reading:
                return self._reader.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise StoreError(f"the store cannot be read: {error}") from error

    def write(self, statements: Sequence[Statement]) -> None:
        """One transaction, synced before this returns. Raises sqlite3.Error."""
        with self.writer:
            for statement in statements:
                self.writer.execute(*statement)

    def _connect(self, mode: str) -> sqlite3.Connection:
        uri = f"{self.path.absolute().as_uri()}?mode={mode}"
        return sqlite3.connect(uri, timeout=_START_WAIT_S, check_same_thread=False, uri=True)

    def _checked_version(self) -> int:
        """Only the reader looks, since a writer would fold the log into a file that is refused."""
        version: int = self._reader.execute("PRAGMA user_version").fetchone()[0]
        if version > VERSION:
            fault = f"it has version {version}, and this Droopline reads up to {VERSION}"
            self._refuse(fault, "Upgrade Droopline")
        ((finding,),) = self._reader.execute("PRAGMA quick_check(1)").fetchall()
        if finding != "ok":
            self._refuse_damaged(finding.splitlines()[-1])
        return version

    def _migrate(self, version: int) -> None:
        self.writer.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        for reached, script in enumerate(MIGRATIONS[version:], start=version + 1):
            self.writer.executescript(f"BEGIN; {script}; PRAGMA user_version = {reached}; COMMIT")
        self.writer.execute(f"PRAGMA busy_timeout = {LOCKED_WAIT_S * 1000:.0f}")

    def _refuse_damaged(self, finding: str) -> NoReturn:
        fault = f"it is damaged ({finding}), and has been left as it is"
        self._refuse(fault, "Restore a copy of it, move it aside")

    def _refuse(self, fault: str, cure: str) -> NoReturn:
        problem = Problem(str(self.path), "", fault, f"{cure}, or use another --data-dir")
        raise InputError(problem) from None


def _claim(directory: Path) -> sqlite3.Connection:
    """Lock the folder until this process ends, however it ends. The store itself stays readable."""
    claim = sqlite3.connect(directory / "optimizer.lock", timeout=1.0, check_same_thread=False)
    try:
        claim.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        claim.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        cure = "Stop that one, or use another --data-dir"
        raise InputError(Problem(str(directory), "", "another optimizer uses it", cure)) from None
    return claim
