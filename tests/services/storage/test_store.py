"""The store refuses a file that a later release wrote."""

import sqlite3
from contextlib import closing

import pytest

from droopline import InputError
from droopline.times import DAY_S
from droopline_optimizer.storage.store import FILE_NAME, VERSION, Store
from droopline_proto import messages_pb2 as pb
from tests.support.clocks import StillClock


def contents(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as store:
        assert store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return list(store.iterdump())


def test_a_store_from_a_later_release_is_refused_and_left_as_it_is(tmp_path):
    Store(tmp_path, 30).close()
    with sqlite3.connect(tmp_path / FILE_NAME) as store:
        store.execute(f"PRAGMA user_version = {VERSION + 1}")
    store.close()
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="Upgrade Droopline"):
        Store(tmp_path, 30)
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_old_readings_go_even_if_no_plan_is_stored_as_on_a_standby(tmp_path):
    clock = StillClock()
    with closing(Store(tmp_path, 30, clock.time)) as store:
        store.add_readings("lv8", "", [pb.MeterReadings(end={"seconds": 60})])
        clock.skip(31 * DAY_S)
        store.add_readings("lv8", "", [pb.MeterReadings(end={"seconds": 120})])
        assert [one.end.seconds for one in store.readings("lv8", "", 0)] == [120]
