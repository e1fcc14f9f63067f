"""Stops and changes to `[control]` that were made over REST: their effect, and their storage."""

import logging
import math
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from google.protobuf import json_format
from pydantic import ValidationError

from droopline.errors import InputError, Problem
from droopline.model.control import Control, validation_problems
from droopline.model.scenario import Scenario
from droopline_optimizer.state.orders import Orders
from droopline_optimizer.storage.store import EVERY_RUN, Store
from droopline_proto import messages_pb2 as pb

log = logging.getLogger(__name__)

STOP_METHOD = "none"
IN_FIELD = "in_field"
"""The name of the stored flag that says that a feeder has had a field agent."""
_FIXED = ("period_minutes", "horizon")  # The simulator reads these from its own copy of the file.


class Overrides:
    """A change lapses once the operator edits that key in the scenario or on the command line.

    A stop never lapses.
    """

    def __init__(self, scenario: Scenario, store: Store) -> None:
        self._scenario = scenario
        self._store = store
        self._own = scenario.control.model_dump(mode="json")
        self.orders = _stored_orders(store, scenario.name)
        if changes := self._changes() | self._stopping():
            context = {"feeder": scenario.name, "changes": changes}
            log.warning("keeping the control settings last made over REST", extra=context)

    def applied(self) -> Scenario:
        """The scenario with the changes so far, and with the method `none` while it is stopped."""
        return self._with(self._changes() | self._stopping())

    def change(self, options: dict[str, Any]) -> None:
        """Take these JSON values too. Raises InputError, and then changes nothing.

        The method `none` is a stop, which the caller orders. It leaves the method to resume with.
        """
        options = {k: to for k, to in options.items() if (k, to) != ("method", STOP_METHOD)}
        before = self._changes()
        wanted = self._with(before).control.updated(options).model_dump(mode="json")
        changes = {key: to for key, to in wanted.items() if to != self._own[key]}
        if fixed := [key for key in _FIXED if key in changes]:
            cure = "Change it in the scenario file, and restart"
            raise InputError(Problem("", fixed[0], "it cannot change while running", cure))
        self._with(changes)
        if changes != before:
            self.orders.change({key: (self._own[key], to) for key, to in changes.items()})

    def save(self, orders: pb.OperatorOrders | None = None) -> bool:
        """Store the orders, or this copy of them. False if that is left to a retry."""
        kept = json_format.MessageToDict(self.orders.message() if orders is None else orders)
        return self._store.save_eventually(self._scenario.name, EVERY_RUN, "orders", kept)

    def _stopping(self) -> dict[str, Any]:
        return {"method": STOP_METHOD} if self.orders.stop_id else {}

    def _changes(self) -> dict[str, Any]:
        """Those that have not lapsed, less each that the scenario's other keys contradict."""
        wanted = {
            key: to
            for key, (was, to) in self.orders.changes.items()
            if key in self._own and self._own[key] == was and key not in _FIXED
        }
        if self._is_valid(wanted):
            return wanted
        kept: dict[str, Any] = {}
        for key in [*wanted] * 2:  # Twice, since one change may be valid only with a later one.
            if self._is_valid(more := kept | {key: wanted[key]}):
                kept = more
        context = {"feeder": self._scenario.name, "keys": sorted(wanted.keys() - kept.keys())}
        log.warning("ignoring control settings that are not valid", extra=context)
        return kept

    def _is_valid(self, changes: dict[str, Any]) -> bool:
        try:
            self._with(changes)
        except InputError:
            return False
        return True

    def _with(self, changes: dict[str, Any]) -> Scenario:
        try:
            return replace(self._scenario, control=Control.model_validate(self._own | changes))
        except ValidationError as error:
            raise InputError(*validation_problems(error, file="")) from None


def forget(data_dir: Path, feeder: str) -> None:
    """Drop a feeder's orders and field flag from a store not in use. Raises InputError."""
    with closing(Store(data_dir, math.inf)) as store:
        orders = _stored_orders(store, feeder)
        orders.resume()
        orders.change({})
        store.save(feeder, EVERY_RUN, IN_FIELD, False)
        store.save(feeder, EVERY_RUN, "orders", json_format.MessageToDict(orders.message()))


def _stored_orders(store: Store, feeder: str) -> Orders:
    orders, saved = Orders(), store.saved(feeder, EVERY_RUN)
    if "orders" in saved:
        with store.decoding(feeder, "orders"):
            orders.merge(json_format.ParseDict(saved["orders"], pb.OperatorOrders()))
    if store.is_damaged(feeder, "orders"):  # They may have held a stop.
        log.error("stopping the fleet: stored orders are damaged", extra={"feeder": feeder})
        orders.stop()
    elif "orders" not in saved and isinstance(changes := saved.get("control"), dict):
        # As a store of version 1 has them.
        orders.change(changes)
        if orders.changes.get("method", (None, None))[1] == STOP_METHOD:
            orders.change({key: two for key, two in changes.items() if key != "method"})
            orders.stop()
    return orders
