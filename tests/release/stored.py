"""Writers of stored files. Each writes in a folder, and gives the path of what it wrote."""

from tests.release import runs
from tests.support.brokers import EmbeddedBroker
from tests.support.cli import droopline
from tests.support.optimizer import served


def scenario(folder):
    """What `init` writes, with the year of profiles cut to four days."""
    made = folder / "street"
    code, _, err = droopline("init", made)
    assert code == 0, err
    for profiles in made.glob("*_kw.csv"):
        header, *rows = profiles.read_text().splitlines(keepends=True)
        profiles.write_text(header + "".join(r for r in rows if "2016-08-09" < r < "2016-08-13"))
    return made


def accounts(folder):
    from droopline_cli.stack.__main__ import Account, new_secret, open_registry

    made = folder / "accounts"
    made.mkdir()
    with open_registry(made) as registry:
        for account in (
            Account("optimizer", "stack"),
            Account("simulator", "stack"),
            Account("agent", "stack", "b1", "lv8"),
            Account("agent", "outside", "b1", "lv8"),
            Account("agent", "fleet", "shed: 2", "lv8"),
            Account("meters", "outside", "utility", "lv8"),
            Account("observer", "outside", "grafana", "lv8"),
        ):
            registry.add(account, new_secret())
    (made / "lock").unlink()
    return made


def data_folder(folder):
    """An optimizer's store with a plan of meter bands, and a token that opens nothing else."""
    from droopline_optimizer.storage.named_tokens import add_token

    made = folder / "data"
    made.mkdir()
    with EmbeddedBroker() as broker, served(broker, made) as service:
        service.tell_time()
        bands = {"meter_band": True, "deadband": True, "has_meter": True}
        service.tell_status("b1", capabilities=bands)
        service.plan()
        changed = service.http.put("/v1/feeders/lv8/control", json={"method": "opf-pc-owner"})
        assert changed.is_success, changed.text
        service.plan(lambda plan: "meter_low_kw" in plan["steps"][0]["batteries"]["b1"])
    (made / "secret.txt").write_text(add_token(made / "tokens.json", "ana", "write"))
    for lock in made.glob("*lock"):
        lock.unlink()
    return made


WRITERS = {
    "scenarios/init-{}": scenario,
    "accounts-{}": accounts,
    "summary-{}.json": runs.summary,
    "data-{}": data_folder,
}
"""By the record's name, which holds the release's version."""
