"""The agent's flags and variables, as `droopline agent` and as `python -m droopline_agent`."""

import os
from types import SimpleNamespace

import pytest

import droopline_agent.group  # noqa: F401 (it must bind the real Agent and Runner)
from tests.support.cli import droopline, refusal

IDS = ("--feeder", "f", "--battery", "b1")


@pytest.fixture(autouse=True)
def served(monkeypatch):
    """The settings with which the agent would have run."""
    for name in [name for name in os.environ if name.startswith("DROOPLINE_")]:
        monkeypatch.delenv(name)
    served, log_formats = [], []

    def serve(runners, health_file, simulated):
        (_, hardware, scale), broker, *reporting = runners[0]
        driver, _, options = hardware or (None, None, None)
        assert simulated == (hardware is None)
        served.append(
            SimpleNamespace(
                devices={name: device and device[1] for (name, device, _), *_ in runners},
                driver=driver,
                options=options,
                loop_scale=scale,
                broker=broker,
                reporting=reporting,
                log_format=log_formats.pop(),
                health_file=health_file,
            )
        )

    for name in ("command.open_device", "agent.Agent", "runner.Runner"):
        monkeypatch.setattr(f"droopline_agent.{name}", lambda *arguments: arguments)
    monkeypatch.setattr("droopline_agent.command.configure", lambda _, f: log_formats.append(f))
    monkeypatch.setattr("droopline_agent.command.HealthFile", lambda path: path)
    monkeypatch.setattr("droopline_agent.group.serve", serve)
    return served


@pytest.fixture
def settings(served, monkeypatch):
    def read(*flags, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"DROOPLINE_{name}", value)
        code, _, err = droopline("agent", *flags)
        assert code == 0, err
        return served.pop()

    return read


def test_every_flag_has_a_variable_and_repeated_ones_are_lists_with_commas(settings, tmp_path):
    (tmp_path / "password").write_text("secret")
    single = {
        "feeder": "f",
        "driver": "sunspec",
        "scale": "2.5",
        "broker": "mqtt://127.0.0.1:1999",
        "username": "me",
        "password-file": str(tmp_path / "password"),
        "log-format": "json",
        "health-file": str(tmp_path / "healthy"),
    }
    by_flags = settings(
        *(f"--{flag}={value}" for flag, value in single.items()),
        *("--battery=b1", "--battery=b2", "--device=/dev/a b", "--device=c:502"),
        *("--option=k=v w", "--option=x=y=z", "--in-loop"),
    )
    assert by_flags.devices == {"b1": "/dev/a b", "b2": "c:502"}
    assert (by_flags.options, by_flags.loop_scale) == ({"k": "v w", "x": "y=z"}, 2.5)
    assert (by_flags.broker.port, by_flags.broker.password) == (1999, "secret")
    assert (by_flags.log_format, by_flags.health_file) == ("json", tmp_path / "healthy")
    assert by_flags == settings(
        **{flag.upper().replace("-", "_"): value for flag, value in single.items()},
        BATTERY=" b1, b2,",
        DEVICE="/dev/a b,c:502",
        OPTION="k=v w,x=y=z",
        IN_LOOP="Yes",
    )


def test_a_flag_replaces_its_variable_and_keeps_its_commas(settings):
    found = settings(*IDS, "--driver=sunspec", "--option=k=1,2", BATTERY="x,y", OPTION="a=b")
    assert (list(found.devices), found.options) == (["b1"], {"k": "1,2"})


def test_an_empty_variable_is_as_unset(settings):
    names = (
        "BROKER USERNAME PASSWORD_FILE CA_FILE LOG_FORMAT HEALTH_FILE DRIVER SCALE DEVICE OPTION"
    )
    assert settings(*IDS) == settings(*IDS, IN_LOOP="", **dict.fromkeys(names.split(), ""))


def test_an_empty_file_flag_cancels_its_variable(settings):
    flags = "--health-file=", "--password-file=", "--ca-file="
    assert settings(*IDS) == settings(*IDS, *flags, HEALTH_FILE="h", PASSWORD_FILE="p", CA_FILE="c")


@pytest.mark.parametrize(
    ("word", "scale"),
    [("1", 1), ("TRUE", 1), ("on", 1), ("0", None), ("y", None), ("never", None)],
)
def test_only_a_word_for_yes_puts_the_device_in_the_loop(settings, word, scale):
    assert settings(*IDS, "--driver=sunspec", IN_LOOP=word).loop_scale == scale


def test_one_refusal_names_every_fault():
    assert refusal("agent", "--log-format=xml", "--scale=big", "--option=k").splitlines() == [
        "droopline: --feeder: it is missing. Add --feeder ID.",
        "--battery: it is missing. Add --battery ID.",
        "--log-format: 'xml' is unknown. Use text or json.",
        "--driver: --device, --option and --in-loop are for hardware. "
        "Name its driver, such as --driver sunspec.",
        "--scale: 'big' is refused. Use a number from 0.001 to 1e6.",
        "--option: 'k' has no =. Write KEY=VALUE.",
    ]


def test_an_unknown_or_shortened_flag_is_refused():
    assert "--batt" in refusal("agent", *IDS, "--batt", "b2")


@pytest.mark.parametrize("flag", ["-h", "--help"])
def test_help_lists_the_flags(flag):
    code, out, _ = droopline("agent", flag)
    assert code == 0
    assert "--in-loop" in out
