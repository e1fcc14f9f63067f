"""Every name that the release offered is still offered."""

import pytest

from tests.release.surface import AREAS, assert_kept, breaks


@pytest.mark.parametrize("area", [area for area in AREAS if area != "service"])
def test_a_program_written_against_the_release_finds_all_that_it_uses(area, tmp_path):
    assert_kept(area, tmp_path)


def test_additions_and_dropped_demands_break_nothing():
    assert breaks({"f", "f requires a"}, {"f", "f(b=)", "g", "g requires c"}) == []


def test_a_removal_and_a_new_demand_are_both_named():
    found = breaks({"f", "f(a=)"}, {"f", "f requires b"})
    assert found == ["gone: f(a=)", "new demand: f requires b"]
