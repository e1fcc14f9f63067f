import pytest

from tests.support.cli import document, droopline, refusal

GAINS = ["alpha_kw_per_pu2", "beta_kvar_per_pu2", "p0_kw", "q0_kvar", "reference_pu"]


@pytest.mark.parametrize("name", ["lv8", "sce42"])
def test_the_document_has_every_step_of_the_horizon_with_stable_gains(name):
    plan = document("plan", name, "--at", "2016-08-14T21:02+02:00")
    steps = plan["steps"]
    assert (plan["method"], len(steps), steps[0]["start"]) == (
        "opf-pc",
        23,
        "2016-08-14T19:00:00+00:00",
    )
    assert all(list(gains) == GAINS for step in steps for gains in step["batteries"].values())
    assert 0 < max(step["ac_spectral_radius"] for step in steps) < 1


def test_init_writes_an_example_that_check_and_plan_take(tmp_path):
    assert droopline("init", tmp_path / "mine", "--example", "sce42")[0] == 0
    assert "Batteries  25" in droopline("check", tmp_path / "mine")[1]
    assert (
        "Gains in the first step" in droopline("plan", tmp_path / "mine", "--method", "direct")[1]
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plan", "lv9"], "Did you mean 'lv8'"),
        (["plan", "--at", "2030-01-01"], "outside the data"),
        (["plan", "--at", "soon"], "Write it like"),
        (["plan", "--forecast", "oracle"], "history, perfect"),
        (["init", "unused", "--example", "x"], "lv8, sce42"),
        (["check", "no-such.csv"], "there is no such file"),
        (["check", "x.csv", "--timezone", "Mars/Olympus"], "no time zone"),
    ],
)
def test_bad_input_exits_2_with_the_cure(arguments, words):
    assert words in refusal(*arguments)
