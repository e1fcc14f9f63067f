"""A whole capacity run: every feeder, method and placement, wherever they run."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import mean

from droopline.errors import DrooplineError, InputError, Problem
from droopline.io.scenario import load_scenario
from droopline.model.scenario import Scenario
from droopline_simulator.capacity.findings import FeederFindings, Finding
from droopline_simulator.capacity.growth import growth_for
from droopline_simulator.capacity.question import Question, period
from droopline_simulator.capacity.results import Capacity
from droopline_simulator.capacity.search import SearchJob, search
from droopline_simulator.capacity.siting import site_batteries
from droopline_simulator.capacity.tasks import Progress, Task, run_tasks
from droopline_simulator.capacity.words import cautions
from droopline_simulator.study.imperfections import Imperfections
from droopline_simulator.study.request import cases_for
from droopline_simulator.study_methods import DEFAULT_BAND_PU

_Source = Scenario | str | Path
_USUAL_TRIALS = 8
_FIRST_DRAWS = 2  # It is fixed, so that the number of workers changes nothing.


def run_capacity(
    scenarios: _Source | Sequence[_Source],
    grow: str = "load",
    methods: str | Sequence[str] | None = None,
    *,
    start: str | datetime | None = None,
    days: float | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    parts: str | Path | None = None,
    progress: Progress = lambda *_: None,
    warn: Callable[[str], None] = lambda _: None,
    **options: object,
) -> Capacity:
    """Find how much more `load`, `pv`, `ev` or `heat-pump` each feeder takes under each method.

    The methods default to `self-consumption` and the scenario's own, and the period to all the
    data. `options` are the other flags of `droopline capacity`, such as `tolerance_minutes`.
    `warn` is told each warning before the work starts. The rest is as in `run_study`.

    A feeder that cannot be read or solved is named in the result's `failed`, and the others
    finish. If none does, the errors are raised.
    """
    question = Question.of({"grow": grow, **options})
    names = [methods] if isinstance(methods, str) else methods
    feeders, failed = dict[str, FeederFindings](), dict[str, DrooplineError]()
    for source in [scenarios] if isinstance(scenarios, _Source) else scenarios:
        try:
            prepared = _prepared(source, question, names, start, days)
            if feeders.setdefault(prepared.name, prepared) is not prepared:
                fault = f"two scenarios are named {prepared.name!r}"
                raise InputError(Problem(prepared.case.scenario.file, "name", fault, "Rename one"))
        except DrooplineError as error:
            failed[source.file if isinstance(source, Scenario) else str(source)] = error
            continue
        for warning in prepared.warnings:
            warn(f"{prepared.name}: {warning}")

    run = partial(run_tasks, parts=parts, progress=progress, workers=workers, scheduler=scheduler)
    for stage in (_searches, _searches, _siting):
        done = run([task for feeder in feeders.values() for task in stage(feeder)])
        for task, result in done.items():
            name, method = task.names
            if isinstance(result, DrooplineError):
                failed.setdefault(name, result)
                feeders.pop(name, None)
            elif name in feeders and task.work is search:
                feeders[name].findings[method].answers.append(result)
            elif name in feeders:
                feeders[name].findings[method].batteries = result
    if not feeders:
        raise _as_one(list(failed.values()))
    return Capacity(list(feeders.values()), {name: str(error) for name, error in failed.items()})


def _prepared(
    source: _Source,
    question: Question,
    methods: Sequence[str] | None,
    start: str | datetime | None,
    days: float | None,
) -> FeederFindings:
    scenario = source if isinstance(source, Scenario) else load_scenario(source)
    if not scenario.control.has_limits:
        cure = "Set min_voltage_v and max_voltage_v, substation_kva or max_line_loading"
        raise InputError(Problem(scenario.file, "control", "it sets no limit to search for", cure))
    methods = ["self-consumption", scenario.control.method] if methods is None else methods
    span = period(scenario, start, days)
    cases = cases_for([scenario], methods, *span, DEFAULT_BAND_PU, Imperfections())
    findings = {name: Finding(case) for name in methods for case in cases if case.method == name}
    warnings = list(scenario.warnings)
    feeder = FeederFindings(question, growth_for(cases[0], question, warnings), findings, warnings)
    feeder.warnings.extend(cautions(feeder, is_all_data=days is None))
    return feeder


def _as_one(errors: list[DrooplineError]) -> DrooplineError:
    refusals = [error.problems for error in errors if isinstance(error, InputError)]
    if len(refusals) < len(errors):
        return DrooplineError("\n".join(map(str, errors)))
    nothing = Problem("", "", "there is nothing to study", "Name a scenario")
    return InputError(*dict.fromkeys(chain(*refusals) if errors else [nothing]))


def _searches(feeder: FeederFindings) -> Iterator[Task]:
    """The first draws, or once those have answers, the others, which start from them."""
    placements = 1 if feeder.question.grow == "load" else feeder.question.draws
    for finding in reversed(feeder.findings.values()):  # The last is usually the slowest.
        draws, today, guess = range(min(placements, _FIRST_DRAWS)), None, None
        if found := finding.answers:
            draws = range(_FIRST_DRAWS, placements)
            today, guess = found[0].today, round(mean(each.amount for each in found))
        for draw in draws:
            job = SearchJob(finding.case, feeder.question, feeder.growth, draw)
            yield Task(search, job, (today, guess), _USUAL_TRIALS)


def _siting(feeder: FeederFindings) -> Iterator[Task]:
    """For the last method, in its median placement."""
    *_, finding = feeder.findings.values()
    if count := feeder.question.add_batteries:
        job = SearchJob(finding.case, feeder.question, feeder.growth, finding.median_draw)
        yield Task(site_batteries, job, (finding.median, count), count)
