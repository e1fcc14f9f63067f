"""Plans, meter readings, the audit record and the service's own state, in one SQLite file.

Each write is one transaction, synced before it returns, so a kill or a power cut loses nothing
that was stored. A write that cannot be made either raises StoreError, or returns False and is
retried in the background. Any thread may call.
"""

import json
import logging
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from google.protobuf.message import DecodeError
from pydantic import Field, JsonValue

from droopline.times import DAY_S
from droopline_optimizer.storage.database import VERSION, Database, Statement, StoreError
from droopline_optimizer.storage.records import Document, PlanRecord, PlanSummary, Time
from droopline_optimizer.storage.writer import Subject, Writer
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds

__all__ = ["EVERY_RUN", "FILE_NAME", "VERSION", "AuditEntry", "Store", "StoreError"]

log = logging.getLogger(__name__)

FILE_NAME = "optimizer.sqlite"
EVERY_RUN = "*"
"""In place of a run's id, for state that outlives runs and the retention limit."""

_PLANS_WAITING = 288  # For each feeder: a day's, at the usual period.
_LAST_NUMBER = 2**63 - 1
_OLD_READINGS = "DELETE FROM readings WHERE feeder = ? AND stored_s < ?"
_T = TypeVar("_T")


class AuditEntry(Document):
    """One change: who made it, when, and from what to what."""

    number: int = Field(description="Rises with each entry, across all feeders.")
    time: Time = Field(description="The wall time of the change.")
    who: str = Field(description="The name of the token that was used, if any was.")
    action: str
    before: JsonValue
    after: JsonValue


class Store:
    """A record that cannot be decoded is skipped, logged, and named in `damaged`."""

    def __init__(
        self, directory: Path, retention_days: float, wall_clock: Callable[[], float] = time.time
    ) -> None:
        """Open or create the store. Raises InputError, and then leaves it as it was."""
        self.path = directory / FILE_NAME
        self.damaged: list[str] = []
        self._retention_s, self._now_s = retention_days * DAY_S, wall_clock
        self._database = Database(self.path)
        self._writer = Writer(self._database)

    @property
    def fault(self) -> str:
        """Why writes fail; empty while they succeed."""
        return self._writer.fault

    @property
    def writes_waiting(self) -> int:
        return sum(map(len, self._writer.waiting().values()))

    def close(self) -> None:
        self._writer.close()

    def add_plan(self, feeder: str, plan: PlanRecord, fleet: object) -> bool:
        """Keep a plan with the fleet's state, and drop what has passed the retention limit.

        Says whether it is stored now. If not it is retried: a full disk must not stop the gains.
        """
        summary = plan.model_dump_json(include=set(PlanSummary.model_fields))
        record = zlib.compress(plan.model_dump_json().encode())
        run_id, time_s = plan.run_id, plan.time.timestamp()
        row = (feeder, run_id, time_s, self._now_s(), plan.number, plan.plan_id, summary, record)
        statements = self._retention(feeder, run_id, time_s)
        if _plan_name(feeder, plan.number) in self.damaged:  # Skipped, so its number came again.
            same_number = "DELETE FROM plans WHERE feeder = ? AND number = ?"
            statements.append((same_number, (feeder, plan.number)))
        statements.append(("INSERT INTO plans VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row))
        state, saving = self._saving(feeder, run_id, "fleet", fleet)
        if ("plans", feeder) not in self._writer.waiting():
            with suppress(StoreError):
                self._writer.write([*statements, saving], supersedes=state)
                return True
        self._writer.queue(("plans", feeder), statements, _PLANS_WAITING)
        self._writer.queue(state, [saving], max_kept=1)
        return False

    def plan(self, feeder: str, plan_id: str) -> PlanRecord | None:
        return self._newest_plan(feeder, "plan_id", plan_id)

    def last_plan(self, feeder: str, run_id: str) -> PlanRecord | None:
        """The run's newest plan that is not damaged."""
        return self._newest_plan(feeder, "run_id", run_id)

    def plans(self, feeder: str, limit: int, before: int | None = None) -> list[PlanSummary]:
        """The newest plans whose number is below `before`, newest first."""
        query = "SELECT number, CAST(summary AS BLOB) FROM plans WHERE feeder = ? AND number < ?"
        plans = (
            self._decoded(_plan_name(feeder, number), PlanSummary.model_validate_json, summary)
            for number, summary in self._newest_first(query, feeder, limit, before)
        )
        return list(islice(filter(None, plans), limit))

    def add_readings(self, feeder: str, run_id: str, batch: Sequence[pb.MeterReadings]) -> None:
        """Keep all of these. Raises StoreError, and then has kept none."""
        insert, now_s = "INSERT INTO readings VALUES (?, ?, ?, ?, ?)", self._now_s()
        rows = [(feeder, run_id, seconds(one.end), now_s, one.SerializeToString()) for one in batch]
        if rows:
            # Not left to `add_plan`: a standby, or the leader of a stopped fleet, stores no plans.
            expiry = (_OLD_READINGS, (feeder, now_s - self._retention_s))
            self._writer.write([expiry, *((insert, row) for row in rows)])

    def readings(self, feeder: str, run_id: str, since_s: float) -> Iterator[pb.MeterReadings]:
        """The readings that end after `since_s`, as they came, so that a correction still wins."""
        query = "SELECT rowid, message FROM readings WHERE feeder = ? AND run_id = ? AND time_s > ?"
        for row, message in self._database.read(f"{query} ORDER BY rowid", feeder, run_id, since_s):
            name = f"the readings of {feeder} in row {row}"
            if (readings := self._decoded(name, pb.MeterReadings.FromString, message)) is not None:
                yield readings

    def save(self, feeder: str, run_id: str, name: str, value: object) -> None:
        """Keep a JSON value under a name. Raises StoreError, and then has not."""
        subject, saving = self._saving(feeder, run_id, name, value)
        self._writer.write([saving], supersedes=subject)

    def save_eventually(self, feeder: str, run_id: str, name: str, value: object) -> bool:
        """Keep a JSON value, and say whether it is stored now. If not, it is retried.

        A locked store holds the caller for about a second at most.
        """
        subject, saving = self._saving(feeder, run_id, name, value)
        self._writer.queue(subject, [saving], max_kept=1)
        return self._writer.flush(subject)

    def saved(self, feeder: str, run_id: str) -> dict[str, Any]:
        """The values kept for a run, by name, with those that are still being retried."""
        waiting = self._writer.waiting()
        query = "SELECT name, CAST(value AS BLOB) FROM state WHERE feeder = ? AND run_id = ?"
        texts = dict(self._database.read(query, feeder, run_id))
        for subject, transactions in waiting.items():
            if subject[:3] == ("state", feeder, run_id):
                ((_, row),) = transactions[-1]
                texts[subject[3]] = row[-1]
        values = {}
        for name, text in texts.items():
            with self.decoding(feeder, name):
                values[name] = json.loads(text)
        return values

    @contextmanager
    def decoding(self, feeder: str, name: str) -> Iterator[None]:
        """Use a saved value inside this. If that fails, the value is skipped and named."""
        try:
            yield
        except Exception:  # A damaged value can still be JSON, of any shape.
            self._skip(_value_name(feeder, name))

    def is_damaged(self, feeder: str, name: str) -> bool:
        """Whether a saved value has been skipped."""
        return _value_name(feeder, name) in self.damaged

    def add_audit(self, feeder: str, who: str, action: str, before: object, after: object) -> bool:
        """Record a change between two JSON values, and say whether the entry is stored now.

        If not, it is retried, and keeps its time and its place in the order.
        """
        insert = "INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?)"
        row = (feeder, self._now_s(), who, action, json.dumps(before), json.dumps(after))
        self._writer.queue(("audit",), [(insert, row)])
        return self._writer.flush(("audit",))

    def audit(self, feeder: str, limit: int, before: int | None = None) -> list[AuditEntry]:
        """The newest entries whose number is below `before`, newest first."""
        texts = ", ".join(f"CAST({name} AS BLOB)" for name in ("who", "action", "before", "after"))
        query = f"SELECT number, time_s, {texts} FROM audit WHERE feeder = ? AND number < ?"
        entries = (
            self._decoded(f"audit entry {row[0]}", _audit_entry, row)
            for row in self._newest_first(query, feeder, limit, before)
        )
        return list(islice(filter(None, entries), limit))

    def _saving(
        self, feeder: str, run_id: str, name: str, value: object
    ) -> tuple[Subject, Statement]:
        row = (feeder, run_id, name, self._now_s(), json.dumps(value))
        insert = "INSERT OR REPLACE INTO state VALUES (?, ?, ?, ?, ?)"
        return ("state", feeder, run_id, name), (insert, row)

    def _retention(self, feeder: str, run_id: str, time_s: float) -> list[Statement]:
        in_run = (feeder, run_id, time_s - self._retention_s)
        on_wall = (feeder, self._now_s() - self._retention_s)
        return [
            ("DELETE FROM plans WHERE feeder = ? AND run_id = ? AND time_s < ?", in_run),
            ("DELETE FROM readings WHERE feeder = ? AND run_id = ? AND time_s < ?", in_run),
            ("DELETE FROM plans WHERE feeder = ? AND stored_s < ?", on_wall),
            (_OLD_READINGS, on_wall),
            (
                "DELETE FROM state WHERE feeder = ? AND stored_s < ? AND run_id NOT IN (?, ?)",
                (*on_wall, run_id, EVERY_RUN),
            ),
        ]

    def _newest_plan(self, feeder: str, column: str, value: str) -> PlanRecord | None:
        newest = f"SELECT max(rowid) FROM plans WHERE feeder = ? AND {column} = ? AND rowid < ?"
        query = f"SELECT rowid, number, record FROM plans WHERE rowid = ({newest})"
        below = _LAST_NUMBER
        while rows := self._database.read(query, feeder, value, below):
            ((below, number, record),) = rows
            if plan := self._decoded(_plan_name(feeder, number), _plan_record, record):
                return plan
        return None

    def _newest_first(self, query: str, feeder: str, page: int, below: int | None) -> Iterator[Any]:
        """Rows that begin with their number. They are read by the page, as some may be skipped."""
        query += " ORDER BY number DESC LIMIT ?"
        below = below or _LAST_NUMBER
        while rows := self._database.read(query, feeder, below, page):
            yield from rows
            below = rows[-1][0]

    def _decoded(self, name: str, decode: Callable[[Any], _T], stored: object) -> _T | None:
        try:
            return decode(stored)
        except (ValueError, TypeError, OverflowError, zlib.error, DecodeError):
            self._skip(name)
            return None

    def _skip(self, name: str) -> None:
        if name not in self.damaged:
            self.damaged.append(name)
            log.error("skipping a damaged record", extra={"file": self.path, "record": name})


def _plan_name(feeder: str, number: int) -> str:
    return f"plan {number} of {feeder}"


def _value_name(feeder: str, name: str) -> str:
    return f"the value {name!r} of {feeder}"


def _plan_record(record: bytes) -> PlanRecord:
    return PlanRecord.model_validate_json(zlib.decompress(record))


def _audit_entry(row: Sequence[Any]) -> AuditEntry:
    number, time_s, who, action, before, after = row
    return AuditEntry(
        number=number,
        time=datetime.fromtimestamp(time_s, UTC),
        who=who,
        action=action,
        before=json.loads(before),
        after=json.loads(after),
    )
