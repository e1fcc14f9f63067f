"""The page that `check --plot` writes. It needs no network."""

from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from droopline.errors import InputError, Problem
from droopline.io.meters.model import Meter
from droopline_cli.views.meter_days import figures, shown

_MAX_WARNINGS = 20
_OPENING = '<!doctype html>\n<meta name="generator" content="droopline check">\n'
_PAGE = """<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{{ file }}</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; margin: 1.5rem; }
h1, h2, li { overflow-wrap: anywhere; }
h1 { font-size: 1.4rem; }
h2 { font-size: 1.1rem; margin: 1.2rem 0 0; padding-top: .8rem; border-top: 1px solid #c9ccd1; }
p { margin: .2rem 0; max-width: 70rem; }
.warnings { color: #8a4b00; }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(340px, 1fr)); }
.chart { height: 290px; min-width: 0; }
</style>
<h1>{{ file }}</h1>
<p>PV and export should peak near noon and be nil at night; if not, the clock or a role is wrong.
A line that only climbs, or climbs all day and falls at midnight, is a register. Net load is what
the feeder sees: it should dip by the PV once, and not twice. Grey is a time with no readings.</p>
{% if count > series | length %}
<p>Of {{ "{:,}".format(count) }} series, {{ series | length }} are drawn: the largest, the smallest
and the first.</p>
{% endif %}
<ul class="warnings">
{% for warning in warnings %}<li>{{ warning }}</li>{% endfor %}
{% if more %}<li>There are {{ more }} more warnings.</li>{% endif %}
</ul>
{% for meter in series %}
<h2>{{ meter.name }}</h2>
<p>Import {{ "{:,.1f}".format(meter.import_kwh) }} kWh and export
{{ "{:,.1f}".format(meter.export_kwh) }} kWh, at {{ "%g" % (meter.step_s / 60) }} minutes.
The clock is {{ meter.zone }}.</p>
<div class="charts">{% for _ in range(3) %}<div class="chart"></div>{% endfor %}</div>
{% endfor %}
<script>{{ plotly | safe }}</script>
<script>
const figures = {{ figures | tojson }};
const charts = [...document.querySelectorAll(".chart")];
const watcher = new IntersectionObserver((seen) => {
  for (const { target } of seen.filter((each) => each.isIntersecting)) {
    watcher.unobserve(target);
    const { data, layout } = figures[charts.indexOf(target)];
    Plotly.newPlot(target, data, layout, { responsive: true, displayModeBar: false });
  }
}, { rootMargin: "600px" });
charts.forEach((chart) => watcher.observe(chart));
</script>
</html>
"""


def write_plot(file: str, meters: Sequence[Meter], warnings: Sequence[str]) -> Path:
    """Write the page in the working folder, over an earlier one only. Raises InputError."""
    if not meters:
        fault = "--plot draws meter data, and this file has none"
        raise InputError(Problem(file, "", fault, "Give a meter file or a scenario"))
    series = shown(meters)
    templates = Environment(autoescape=True, undefined=StrictUndefined)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = templates.from_string(_PAGE).render(
        file=file,
        count=len(meters),
        series=series,
        warnings=warnings[:_MAX_WARNINGS],
        more=len(warnings[_MAX_WARNINGS:]),
        figures=[figure for each in series for figure in figures(each)],
        plotly=get_plotlyjs(),
    )
    stem = Path(file).resolve().stem.translate(str.maketrans("", "", "*?[]"))
    path = Path(f"{stem or 'meters'}-days.html")
    try:
        if path.exists() and not path.read_bytes().startswith(_OPENING.encode()):
            fault = "it is there already, and check did not write it"
            raise InputError(Problem(str(path), "", fault, "Move it, or work in another folder"))
        path.write_bytes((_OPENING + page).encode(errors="replace"))
    except OSError as error:
        fault = f"it cannot be written ({error.strerror})"
        raise InputError(Problem(str(path), "", fault, "Work in another folder")) from None
    return path
