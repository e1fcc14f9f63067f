"""Files that would exhaust the memory or never end. None of them reaches an engine."""

import pytest

from droopline import InputError
from droopline.io.networks.formats import read_networks
from droopline.io.networks.opendss.script import read_script


def script_with(tmp_path, *lines):
    path = tmp_path / "master.dss"
    path.write_text("\n".join(["new circuit.c basekv=0.4", *lines]))
    return read_script(path)[0]


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("new loadshape.s npts=2000000000", "32,000,000"),
        ("new loadshape.s 2e9", "32,000,000"),
        ("new xycurve.s np=(50000 40000 *)", "32,000,000"),
        ("new loadshape.s npts=-1", "32,000,000"),
        ("new line.l phases=20000", "50"),
        ("vsource.source.phases=20000", "50"),
        ("new linegeometry.g nconds=20000", "50"),
        ("new transformer.t windings=100000", "10"),
        ("new transformer.t windings=0", "10"),
        ("set miniterations=2000000000", "1,000"),
        ("solve numallociterations=2000000000", "1,000"),
    ],
)
def test_a_huge_count_is_refused_with_its_line_and_the_limit(tmp_path, line, limit):
    with pytest.raises(InputError, match=rf"master.dss, line 2: .* limit of . to {limit}\."):
        script_with(tmp_path, line)


def test_many_long_shapes_are_refused_together(tmp_path):
    with pytest.raises(InputError, match=r"line 8: .* 200,000,000 points"):
        script_with(tmp_path, *(f"new loadshape.s{at} npts=3e7" for at in range(9)))


def test_usual_counts_stay_and_a_bound_on_iterations_is_cut(tmp_path):
    script = script_with(tmp_path, "new loadshape.s npts=(24 60 *)", "set maxiterations=2e9")
    assert [command.text for command in script.commands[1:]] == [
        'new "loadshape.s" npts=(24 60 *)',
        "set maxiterations=10000",
    ]


@pytest.mark.parametrize("head", ["", '{"_class": "pandapowerNet", "_object": '])
def test_deeply_nested_json_is_refused(tmp_path, head):
    path = tmp_path / "net.json"
    path.write_text(head + "[" * 200_000 + "]" * 200_000)
    with pytest.raises(InputError, match="nested"):
        read_networks(path)
