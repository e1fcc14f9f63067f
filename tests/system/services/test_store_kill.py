"""The store's file survives a kill within a write."""

import multiprocessing
import os
import shutil
import signal

import pytest

from droopline_optimizer.storage.store import FILE_NAME, Store
from tests.release.records import RELEASED
from tests.services.storage.test_store import contents


def die_while_adding_a_plan(folder, at_statement):
    store = Store(folder, retention_days=1e-9)  # So the write first deletes all that there is.
    plan = store.plan("lv8", store.plans("lv8", 1)[0].plan_id)
    store._database.writer.execute(
        "PRAGMA cache_size = 0"
    )  # Unfinished changes then reach the disk.
    store._database.writer.set_trace_callback(
        lambda statement: (
            statement.startswith(at_statement) and os.kill(os.getpid(), signal.SIGKILL)
        )
    )
    store.add_plan("lv8", plan.model_copy(update={"number": 99, "plan_id": "next"}), {})


@pytest.mark.parametrize("at_statement", ["INSERT INTO plans", "COMMIT"])
def test_a_kill_within_a_write_leaves_the_store_as_it_was(tmp_path, at_statement):
    shutil.copy(RELEASED / "store-1.sqlite", tmp_path / FILE_NAME)
    Store(tmp_path, 30).close()
    before = contents(tmp_path)
    writer = multiprocessing.get_context("spawn").Process(
        target=die_while_adding_a_plan, args=(tmp_path, at_statement)
    )
    writer.start()
    writer.join()
    assert writer.exitcode == -signal.SIGKILL
    assert (tmp_path / f"{FILE_NAME}-wal").stat().st_size > 0
    Store(tmp_path, 30).close()
    assert contents(tmp_path) == before
