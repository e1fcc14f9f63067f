"""Our federate: the only module that calls HELICS. Values leave it in our own units and signs.

It runs half a step behind the plant. It then sees all that was published at the step, and its
answer is there for the next, whatever timing flags the other federates have set.
"""

import logging
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from droopline.arrays import Complexes
from droopline.errors import DrooplineError, InputError, Problem, extra_cure
from droopline_simulator.helics.calls import CallThread
from droopline_simulator.helics.checks import Published, input_problems, output_problems
from droopline_simulator.helics.federation_map import FederationMap, Signal
from droopline_simulator.helics.quantities import COMPLEX_UNITS

log = logging.getLogger(__name__)

_ABSURD = 1e30
"""HELICS gives -1e49 for a value that it cannot convert."""
_LEAVE_S = 2.0


class FederationError(DrooplineError):
    """The federation has failed, or has sent a value that cannot be used."""


def helics_library() -> Any:
    """The `helics` package. Raises InputError."""
    try:
        import helics
    except ImportError:
        fault = "the helics package is not installed"
        raise InputError(Problem("", "", fault, extra_cure("helics"))) from None
    return helics


class Federate:
    """`values` has each input's latest values, and `heard_s` the federation time of each.

    Both are NaN until a value has come. `departed` names a publisher once it has left.
    """

    def __init__(self, mapped: FederationMap, stop: threading.Event) -> None:
        self.mapped = mapped
        self.calls = CallThread(stop)
        self.values = {q: np.full(len(each.names), np.nan) for q, each in mapped.inputs.items()}
        self.heard_s = {quantity: each.copy() for quantity, each in self.values.items()}
        self.departed = ""
        self._h = helics_library()
        self._federate: Any = None
        self._core: Any = None
        self._inputs: dict[str, list[Any]] = {}
        self._outputs: dict[str, list[Any]] = {}
        self._publisher_of: dict[str, str] = {}

    def join(self) -> None:
        """Connect, wait for the other federates, and check the map against them."""
        keys = self.mapped.federation
        cure = f"Start helics_broker there with --coretype {keys.core_type}"
        self._call(self._connect, "join_timeout_s", f"no HELICS broker at {keys.broker}", cure)
        log.info("waiting for the other federates", extra={"broker": keys.broker})
        cure = "Start every federate that the broker's --federates counts"
        self._call(self._begin, "join_timeout_s", "the federation has not begun", cure)

    def step(self, power_kva: Complexes, time_s: float) -> None:
        """Send the set-points, and read the plant as it stands at this federation time."""

        def exchange() -> None:
            self._publish(power_kva)
            half_step_s = self.mapped.federation.step_s / 2
            self._h.helicsFederateRequestTime(self._federate, time_s + half_step_s)
            self._read(time_s)

        fault = f"the federation has not reached {time_s:g} s"
        self._call(exchange, "step_timeout_s", fault, "See whether a federate or the broker died")

    def leave(self, fault: str = "") -> None:
        """Set every battery to zero and disconnect. With a `fault`, halt the federation on it."""
        h = self._h

        def disconnect() -> None:
            if not (self.calls.stuck or self.departed):
                with suppress(h.HelicsException):
                    self._publish(np.zeros(len(self.values["voltage"]), dtype=complex))
            if fault:
                h.helicsFederateGlobalError(self._federate, h.HELICS_ERROR_USER_ABORT, fault)
            if self.calls.stuck:
                h.helicsCoreDisconnect(self._core)
            else:
                h.helicsFederateDisconnect(self._federate)
            h.helicsCoreWaitForDisconnect(self._core, round(500 * _LEAVE_S))

        if self._core is not None:
            try:
                CallThread(threading.Event()).call(disconnect, _LEAVE_S)
            except (TimeoutError, h.HelicsException):
                log.warning("the federation did not confirm that we left")

    def refusal(self, key: str, fault: str, cure: str) -> FederationError:
        return FederationError(str(Problem(self.mapped.file, key, fault, cure)))

    def _call(self, function: Callable[[], None], limit: str, fault: str, cure: str) -> None:
        timeout_s = getattr(self.mapped.federation, limit)
        try:
            self.calls.call(function, timeout_s)
        except TimeoutError:
            fault, cure = f"{fault} after a wait of {timeout_s:g} s", f"{cure}, or allow longer"
            raise self.refusal(f"federation.{limit}", fault, cure) from None
        except self._h.HelicsException as error:
            raise self.refusal("federation", f"{fault} (HELICS says: {error})", cure) from None

    def _connect(self) -> None:
        h, keys = self._h, self.mapped.federation
        info = h.helicsCreateFederateInfo()
        h.helicsFederateInfoSetCoreTypeFromString(info, keys.core_type)
        # An unnamed core is shared with any other federate in the process, and can then hang.
        h.helicsFederateInfoSetCoreName(info, f"{keys.name}_core_{secrets.token_hex(4)}")
        options = f"--broker_address={keys.broker} {keys.core_init}"
        h.helicsFederateInfoSetCoreInitString(info, options)
        h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
        self._federate = h.helicsCreateValueFederate(keys.name, info)
        self._core = h.helicsFederateGetCore(self._federate)

    def _begin(self) -> None:
        h, federate = self._h, self._federate
        for quantity, signal in self.mapped.inputs.items():
            # With no unit, so that HELICS converts nothing and a wrong one can be named.
            self._inputs[quantity] = [
                h.helicsFederateRegisterSubscription(federate, name, "") for name in signal.names
            ]
        for quantity, signal in self.mapped.outputs.items():
            kind = "complex" if signal.unit in COMPLEX_UNITS else "double"
            # HELICS reads "VAR" as reactive power, and converts it for a subscriber.
            unit = signal.unit.replace("var", "VAR")
            self._outputs[quantity] = [
                h.helicsFederateRegisterGlobalTypePublication(federate, name, kind, unit)
                for name in signal.names
            ]
        h.helicsFederateEnterInitializingMode(federate)
        self._check()
        self._publish(np.zeros(len(self.values["voltage"]), dtype=complex))
        h.helicsFederateEnterExecutingMode(federate)

    def _check(self) -> None:
        h, mapped, problems = self._h, self.mapped, list[Problem]()
        connections = h.HELICS_HANDLE_OPTION_CONNECTIONS
        offered = {
            name: federate
            for federate in self._names("root", "federates")
            if federate != mapped.federation.name
            for name in self._names(federate, "publications")
        }
        for quantity, signal in mapped.inputs.items():
            found = [
                Published(h.helicsInputGetPublicationType(x), h.helicsInputGetInjectionUnits(x))
                if h.helicsInputGetOption(x, connections)
                else None
                for x in self._inputs[quantity]
            ]
            problems += input_problems(mapped.file, signal, found, offered)
            self._publisher_of |= {n: offered[n] for n in signal.names if n in offered}
            if any(each and not each.unit for each in found):
                context = {"key": signal.key, "unit": signal.unit}
                log.warning("published with no unit, so the map's is trusted", extra=context)
        for quantity, signal in mapped.outputs.items():
            counts = [h.helicsPublicationGetOption(x, connections) for x in self._outputs[quantity]]
            problems += output_problems(mapped.file, signal, counts)
        if problems:
            raise InputError(*problems)

    def _names(self, target: str, query: str) -> list[str]:
        answer = self._federate.query(target, query)
        return [str(name) for name in answer] if isinstance(answer, list) else []

    def _publish(self, power_kva: Complexes) -> None:
        h = self._h
        for quantity, publications in self._outputs.items():
            signal = self.mapped.outputs[quantity]
            values = (power_kva / signal.scale).tolist()
            for publication, value in zip(publications, values, strict=True):
                if signal.unit in COMPLEX_UNITS:
                    h.helicsPublicationPublishComplex(publication, value.real, value.imag)
                else:
                    part = getattr(value, signal.quantity.part)
                    h.helicsPublicationPublishDouble(publication, part)

    def _read(self, time_s: float) -> None:
        quiet = set(self._publisher_of.values())
        for quantity, signal in self.mapped.inputs.items():
            for position, subscription in enumerate(self._inputs[quantity]):
                if self._h.helicsInputIsUpdated(subscription):
                    value = self._value(signal, position, subscription, time_s)
                    self.values[quantity][position] = value
                    self.heard_s[quantity][position] = time_s
                    quiet.discard(self._publisher_of.get(signal.names[position], ""))
        # HELICS goes on granting time once a publisher has left, and its last values stand.
        for name in sorted(quiet):
            if self._federate.query(name, "state") == "disconnected":
                self.departed = name

    def _value(self, signal: Signal, position: int, subscription: Any, time_s: float) -> float:
        part = signal.quantity.part
        if signal.unit in COMPLEX_UNITS or part == "magnitude":
            raw = self._h.helicsInputGetComplex(subscription)
            value = abs(raw) if part == "magnitude" else getattr(raw, part)
        else:
            value = self._h.helicsInputGetDouble(subscription)
        if not abs(value) < _ABSURD:
            fault = f"{signal.names[position]!r} is {value:g} at {time_s:g} s"
            raise self.refusal(signal.key, fault, "See whether its power flow has converged")
        return float(value * signal.scale[position])
