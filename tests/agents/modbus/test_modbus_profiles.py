"""Reading profiles, and the numbers in their registers."""

import math
import re
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

from droopline.errors import InputError
from droopline_agent import DeviceError
from droopline_agent.drivers import open_device
from droopline_agent.drivers.modbus import reader
from droopline_agent.drivers.modbus.reader import SHIPPED, read_profile, shipped_profiles
from droopline_agent.drivers.modbus.registers import TYPES, Register, blocks
from tests.support.needs import ROOT

PAGE = (ROOT / "docs/connecting/hardware.md").read_text()
EXAMPLE = re.search(r"```toml\n(version.*?)```", PAGE, re.S)[1]


def read(folder, text, encoding="utf-8"):
    (file := folder / "acme.toml").write_bytes(text.encode(encoding))
    return read_profile(str(file))


@pytest.mark.parametrize("name", shipped_profiles())
def test_a_shipped_profile_states_its_sources_and_is_in_the_table_of_brands(name):
    profile = read_profile(name)
    assert len(profile.sources) >= 2
    assert profile.tested.startswith("Untried on hardware")
    assert f"`{name}`" in PAGE


def test_the_page_describes_every_key():
    keys = [*reader._TOP, *reader._REGISTER, *reader._WATCHDOG, *reader._READINGS, *reader._LISTS]
    assert [key for key in keys if not re.search(rf"`\[*{key}\]*`", PAGE)] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(tmp_path, encoding):
    assert read(tmp_path, EXAMPLE.replace("\n", "\r\n"), encoding) == read(tmp_path, EXAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 2", "version = 3\nlater = 1", "version: .*up to version 2.*upgrade"),
        ("version = 2", "", "version: this key is missing"),
        ("scale = 0.1", "scale = 0,1", "not valid TOML.*line.*decimals take a point"),
        ("[watchdog]", "[watchdgo]", "watchdgo: this key is unknown. Did you mean 'watchdog'"),
        ("address = 100,", "address = 70000,", "registers.volts.address: 70000.*0 to 65535"),
        ("address = 100,", "address = true,", "registers.volts.address: True is refused"),
        ("address = 100,", "", "registers.volts.address: this key is missing"),
        ("scale = 0.1", "scale = 0", "registers.volts.scale: it is zero"),
        ("scale = 0.1", "scale = nan", "registers.volts.scale: nan is refused"),
        ("scale = 0.1", 'scale_factor = "volts"', "volts.scale_factor: volts itself depends"),
        ("scale = 0.1", 'unit = "meter"', r"volts.unit: there is no unit 'meter'.*\[units\]"),
        ("scale = 0.1", "write_only = true", "read.voltage_v: volts is write-only"),
        ('"int32"', '"s32"', "type: 's32' is refused.*int32"),
        ('"int32"', '"int32", function = 6', "function: 6 cannot write it"),
        ('= "volts"', '= "volt"', "read.voltage_v: there is no register 'volt'.*'volts'"),
        ('= "volts"', '= "volts * 2"', "read.voltage_v: .*joined by"),
        ('= "volts"', '= "watts"', "read.voltage_v: there is no set-point here"),
        ("address = 201,", "address = 201, flash = true,", r"set\[1\].register: .*wears flash"),
        ("address = 200 ", "address = 200, slow = true ", "remote is slow"),
        ('soc_pct = "soc"', 'soc_pct = ["soc"]', "read.soc_pct: .*Use text in quotes"),
        ('soc_pct = "soc"', 'soc_pct = "soc"\nmin_soc_pct = []', "read.min_soc_pct: .*is refused"),
        ("address = 201,", 'address = 201, table = "input",', "is an input register"),
        ('"-watts"', "100", "control.set: it never writes the power"),
        ("\nset =", "\ncharge =", "control: it has charge. Give either set, or both"),
        ("value = 1 ", "value = -1 ", r"take\[1\].value: -1 does not fit remote"),
        ('"remote", value = 0', '"remote", value = 1', "release: it does not undo remote"),
        ('"remote", value = 0', '"remote", restore = true', "release: it does not undo remote"),
    ],
)
def test_a_mistake_is_named_with_its_file_its_key_and_its_cure(tmp_path, old, new, message):
    assert old in EXAMPLE
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, EXAMPLE.replace(old, new, 1))
    assert {problem.file for problem in caught.value.problems} == {str(tmp_path / "acme.toml")}


def test_any_value_in_any_place_is_read_or_refused(tmp_path):
    text, refused = (SHIPPED / "victron-multiplus.toml").read_text(), 0
    odd = ['""', "[]", "[[1]]", "{}", "true", "-1", "inf", "9" * 400, "1979-05-27"]
    for found in re.finditer(r'(?<== )("[^"\n]*"|[\w.]+|\[.*\]|\{.*\})', text):
        for value in odd:
            try:
                read(tmp_path, text[: found.start()] + value + text[found.end() :])
            except InputError:
                refused += 1
    assert refused > 200


def test_a_timer_in_flash_cannot_be_what_is_renewed(tmp_path):
    text = EXAMPLE.replace("address = 203 ", "address = 203, flash = true ")
    assert read(tmp_path, text).watchdog.register.flash
    with pytest.raises(InputError, match=r"watchdog\.register: .*wears flash"):
        read(tmp_path, text + 'renewed_by = "register"')


def test_a_large_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="64 KiB"):
        read(tmp_path, EXAMPLE + "#" * 70_000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a profile.*sungrow-sh"),
        ({"profile": "sungrow"}, "Did you mean 'sungrow-sh'"),
        ({"profile": "no/such.toml"}, "no/such.toml: there is no such file"),
        ({"profile": "victron-multiplus"}, "--option capacity_kwh=.*\n.*--option rating_kva="),
        ({"profile": "sungrow-sh", "unit": "256"}, "0 to 255"),
        ({"profile": "sigenergy-sigenstor", "watchdog_s": "30"}, "'watchdog_s=30' is refused"),
    ],
)
def test_bad_options_are_refused_before_anything_is_sent(options, message):
    with pytest.raises(InputError, match=message):
        open_device("modbus", "127.0.0.1", options)


@settings(derandomize=True, deadline=None)
@given(st.sampled_from(list(TYPES)), st.booleans(), st.integers(-32768, 32767))
def test_words_agree_with_pymodbus(kind, swapped, value):
    value = abs(value) if kind.startswith("u") else value * 3 ** ("16" not in kind)
    order = "low-first" if swapped else "high-first"
    register = Register(name="r", address=0, type=kind, word_order=order)
    theirs = ModbusTcpClient.convert_to_registers(
        value, ModbusTcpClient.DATATYPE[kind.upper()], "little" if swapped else "big"
    )
    assert (list(register.encode(value)), register.decode(theirs)) == (theirs, value)


def test_a_number_never_wraps_round_and_a_missing_one_is_not_a_number():
    register = Register(name="r", address=0, type="int16")
    for value in (32768, -32769, math.nan):
        with pytest.raises(DeviceError, match="register 0"):
            register.encode(value)
    for missing in (0x8000, -32768):
        assert math.isnan(replace(register, missing=missing).decode([0x8000]))


@settings(derandomize=True, deadline=None)
@given(st.sets(st.tuples(st.integers(0, 400), st.sampled_from("ab"))), st.integers(0, 120))
def test_blocks_cover_each_register_once_within_the_limits_of_a_request(places, max_gap):
    registers = [Register(name="r", address=at, type="int32", unit=unit) for at, unit in places]
    groups = blocks(registers, max_gap)
    assert sorted((one.address, one.unit) for group in groups for one in group) == sorted(places)
    for group in groups:
        assert len({one.unit for one in group}) == 1
        assert group[-1].end - group[0].address <= 125
        assert all(b.address - a.end <= max_gap for a, b in pairwise(group))
