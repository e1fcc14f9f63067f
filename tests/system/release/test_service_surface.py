"""Every route, field and metric that the released service offered is still offered."""

from tests.release.surface import assert_kept


def test_a_client_written_against_the_release_finds_all_that_it_uses(tmp_path):
    assert_kept("service", tmp_path)
