"""A whole study: its cases found on disk or run, wherever they run."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path

from droopline.errors import DrooplineError
from droopline.io.scenario import load_scenario
from droopline.model.scenario import Scenario
from droopline.times import STEPS_PER_DAY
from droopline_simulator.study import executors
from droopline_simulator.study.cache import cache_name, read_cached, write_cached
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.imperfections import Imperfections
from droopline_simulator.study.request import cases_for, controlled
from droopline_simulator.study.results import Study
from droopline_simulator.study.spans import is_quick, joined, simulate_span, spans_of
from droopline_simulator.study_methods import DEFAULT_SPAN_DAYS

_Source = Scenario | str | Path


def run_study(
    scenarios: _Source | Sequence[_Source] = "lv8",
    methods: str | Sequence[str] | None = None,
    *,
    start: str | datetime | None = None,
    days: float = 1,
    forecast: str | None = None,
    control: Mapping[str, object] | None = None,
    imperfections: Mapping[str, object] | None = None,
    band_pu: tuple[float, float] | None = None,
    span_days: int = DEFAULT_SPAN_DAYS,
    workers: int = 1,
    scheduler: str | None = None,
    parts: str | Path | None = None,
    progress: Callable[[str, str, float], None] = lambda *_: None,
) -> Study:
    """Compare methods offline, on each scenario. Raises InputError for bad input.

    A scenario is a loaded one, a path or an example's name. `start` defaults to each scenario's
    own, and `control` overrides keys of its `[control]` table. `imperfections` makes the planner's
    inputs and the sensors as flawed as the field's. The methods default to the paper's four; a
    tariff adds the scenario's own to those, and `none` and `self-consumption` to any.

    Cases run in this process, in `workers` fresh ones (a script then needs its
    `if __name__ == "__main__"` guard), or on the Dask cluster at `scheduler`. Finished cases are
    kept in the folder `parts`, if given, and not run again. `progress` is told a scenario's name,
    a method and the share done. A long case runs as spans of `span_days`, each after a day's
    run-in, however many workers there are; 0 keeps it whole.
    """
    sources = [scenarios] if isinstance(scenarios, Scenario | str | Path) else scenarios
    options = {**(control or {}), **({"forecast": forecast} if forecast else {})}
    loaded = [
        controlled(source if isinstance(source, Scenario) else load_scenario(source), options)
        for source in sources
    ]
    names = [methods] if isinstance(methods, str) else methods
    cases = cases_for(loaded, names, start, days, band_pu, Imperfections.of(imperfections or {}))

    spans = {case: spans_of(case, span_days) for case in cases}
    whole = {span: case for case, its in spans.items() for span in its}
    steps_done: dict[StudyCase, int] = {}

    def on_progress(span: StudyCase, steps: int) -> None:
        if steps_done.get(span) != steps:
            case, steps_done[span] = whole[span], steps
            done = sum(steps_done.get(each, 0) for each in spans[case])
            progress(case.scenario.name, case.method, done / case.steps)

    # A long case that is quick would take longer to write than to run again.
    kept = [s for s in whole if s.steps <= DEFAULT_SPAN_DAYS * STEPS_PER_DAY or not is_quick(s)]
    paths = {span: Path(parts, cache_name(span)) for span in kept} if parts else {}
    traces = {span: trace for span, path in paths.items() if (trace := read_cached(path))}
    for span in whole:
        on_progress(span, span.steps if span in traces else 0)
    errors = []
    # Those that plan take longest, and so go first.
    pending = sorted((s for s in whole if s not in traces), key=lambda s: not s.is_planned)
    for span, outcome in executors.run(simulate_span, pending, on_progress, workers, scheduler):
        if isinstance(outcome, DrooplineError):
            errors.append(outcome)
            continue
        traces[span] = outcome
        if span in paths:
            write_cached(paths[span], outcome)
        on_progress(span, span.steps)
    if errors:
        raise errors[0]
    return Study({case: joined([traces[span] for span in spans[case]]) for case in cases})
