"""The page that every report shares: its head, its style and its footer."""

from importlib.metadata import version

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from droopline_simulator.study.plain_words import METHOD_NAMES
from droopline_simulator.study.report.chart import colour


def render_page(package: str, template: str, **values: object) -> str:
    """Fill a template that lies in the package's `templates`, and extends `frame.html`."""
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(each, "templates") for each in (package, __package__)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    shared = {"colour": colour, "method_names": METHOD_NAMES, "version": version("droopline")}
    return templates.get_template(template).render(shared | values)
