"""A Modbus profile of each version keeps its meaning."""

import pytest

from droopline_agent.drivers.modbus.document import VERSION
from droopline_agent.drivers.modbus.reader import read_profile
from droopline_agent.drivers.owner_settings import OwnerSettings
from tests.release.records import RELEASED


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_profile_with_every_key_opens_whole(version):
    profile = read_profile(str(RELEASED / f"profile-{version}.toml"))
    registers, pacing, watchdog = profile.registers, profile.pacing, profile.watchdog
    assert (profile.port, profile.max_gap, profile.step_w) == (1502, 4, 10)
    assert [profile.units[registers[name].unit] for name in ("volts", "grid")] == [7, 8]
    assert (registers["in_w"].decode([1, 0]), registers["out_w"].decode([0x3F80, 0])) == (1, 1)
    assert profile.read["battery_w"].of({"in_w": 5, "out_w": 2}) == 3
    assert (len(profile.read), len(profile.given)) == {1: (9, 7), 2: (11, 8)}[version]
    assert profile.given["nominal_v"] == 240
    assert (pacing.write_interval_s, pacing.response_s, pacing.renew_s) == (3, 4, 5)
    asked = {"watts": -100, "vars": 7}
    assert [write.value.of(asked) for write in profile.discharge] == [2, 100, 7]
    assert [write.value.of(asked) for write in profile.zero] == [0, 7]
    assert (profile.take_first, profile.take[0].wait_s) == (True, 0.5)
    assert [write.restore for write in profile.release] == [True, True]
    assert (watchdog.timeout_s, watchdog.renewed_by_set_point) == (30, False)
    assert profile.requirements[0].one_of == (0, -1)


def test_the_keys_of_version_2_keep_their_meaning():
    profile = read_profile(str(RELEASED / "profile-2.toml"))
    values = {"size": 7, "in_w": 2, "out_w": 3, "soc": 9}
    bounds = [profile.read[key].of(values) for key in ("max_charge_w", "min_soc_pct")]
    assert (bounds, profile.given["request_interval_s"]) == ([6, 9], 0.5)
    assert (profile.registers["size"].slow, profile.release[0].wait_s) == (True, 1)
    assert profile.watchdog.requirements[0].one_of == (5,)


def test_saved_settings_of_version_1_are_found_and_open(tmp_path, monkeypatch):
    monkeypatch.setenv("DROOPLINE_STATE_DIR", str(tmp_path))
    saved = '{"version": 1, "settings": {"unit 40032": 4200}}'
    (tmp_path / "modbus-192.0.2.20-502-247.json").write_text(saved)
    assert OwnerSettings("modbus", "192.0.2.20:502", 247).saved == {"unit 40032": 4200}
