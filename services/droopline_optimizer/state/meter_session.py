"""The persistent MQTT session in which the broker keeps readings until they are stored."""

import asyncio
import logging
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext

from droopline_optimizer.state.feeder import ServedFeeder
from droopline_optimizer.storage.store import EVERY_RUN, Store
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_runtime.mqtt.connection import Connection, Delivery

log = logging.getLogger(__name__)

_EVERY_FEEDER = "*"
_SAVED_AS = "meter-session"


@contextmanager
def hearing_meters(
    main: Connection, store: Store, feeders: Mapping[str, ServedFeeder]
) -> Iterator[Connection]:
    """Pass the feeders their readings. Enter it on the event loop, before `main` is started.

    It gives the connection that carries them. That is `main` if the optimizer has only one
    account, since a broker may throw an account's first connection off when a second comes.
    """
    loop, broker = asyncio.get_running_loop(), main.broker

    def hand_over(readings: pb.MeterReadings, address: topics.Address, delivery: Delivery) -> None:
        feeder = feeders[address.feeder]
        loop.call_soon_threadsafe(feeder.hear_readings, readings, delivery.acknowledge)

    if broker.username and not broker.session_username:
        cure = "Set DROOPLINE_SESSION_USERNAME"
        log.warning(f"readings sent by MQTT while the optimizer is down will be lost. {cure}")
        meters = main
    else:
        meters = Connection(broker, "optimizer's meter session", session=_client_id(store))
    for name in feeders:
        meters.subscribe_deliveries(topics.METERS, hand_over, name)
    with nullcontext() if meters is main else meters:
        yield meters


def _client_id(store: Store) -> str:
    """One for each store, so that a restart finds its session and a standby has its own."""
    if not (client_id := store.saved(_EVERY_FEEDER, EVERY_RUN).get(_SAVED_AS)):
        client_id = f"droopline-{secrets.token_hex(6)}"
        store.save_eventually(_EVERY_FEEDER, EVERY_RUN, _SAVED_AS, client_id)
    return str(client_id)
