"""The pieces of work that go to workers, and their results on disk, from which a run resumes."""

import hashlib
import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from droopline.errors import DrooplineError
from droopline_simulator.capacity.search import SearchJob
from droopline_simulator.study import executors
from droopline_simulator.study.cache import cache_name

Progress = Callable[[str, str, float], None]

_NOT_SIMULATED = {"growth_per_year", "upgrade_cost", "discount_rate", "add_batteries", "draws"}


@dataclass(frozen=True, eq=False)
class Task:
    """A call of `work(job, *values, on_step)`, which takes about so many `steps`."""

    work: Callable[..., Any]
    job: SearchJob
    values: tuple[Any, ...]
    steps: int

    def __str__(self) -> str:
        return str(self.job.case)

    @property
    def names(self) -> tuple[str, str]:
        """Of its feeder and its method."""
        return self.job.case.scenario.name, self.job.case.method

    def run(self, on_step: Callable[[int], None]) -> Any:
        return self.work(self.job, *self.values, on_step)

    def read(self, parts: Path) -> Any:
        """The result that was kept, or None if there is none or it is damaged."""
        with suppress(OSError, ValueError):
            return self._adapter().validate_json((parts / self._file_name).read_bytes())

    def write(self, parts: Path, result: object) -> None:
        parts.mkdir(parents=True, exist_ok=True)
        (parts / self._file_name).write_bytes(self._adapter().dump_json(result))

    def _adapter(self) -> TypeAdapter[Any]:
        return TypeAdapter(get_type_hints(self.work)["return"])

    @cached_property
    def _file_name(self) -> str:
        """Named by all that the result depends on, the code included, so it is never stale."""
        job = self.job
        question = job.question.model_dump_json(exclude=_NOT_SIMULATED)
        inputs = f"{cache_name(job.case)}{question}{job.draw}{self.work.__name__}{self.values}"
        digest = hashlib.sha256(inputs.encode() + pickle.dumps(job.growth))
        return f"capacity-{digest.hexdigest()[:32]}.json"


def run_tasks(
    tasks: Sequence[Task],
    parts: str | Path | None,
    progress: Progress,
    workers: int,
    scheduler: str | None,
) -> dict[Task, Any]:
    """Each task's result or error, in the tasks' own order, whichever ended first."""
    shares: dict[tuple[str, str], dict[Task, float]] = {}
    for task in tasks:
        shares.setdefault(task.names, {})[task] = 0.0

    def on_progress(task: Task, steps: float, most: float = 0.95) -> None:
        its = shares[task.names]
        its[task] = min(steps / task.steps, most)
        progress(*task.names, sum(its.values()) / len(its))

    done = {task: kept for task in tasks if parts and (kept := task.read(Path(parts))) is not None}
    for task in tasks:
        on_progress(task, task.steps * (task in done), 1)
    pending = [task for task in tasks if task not in done]
    for task, result in executors.run(Task.run, pending, on_progress, workers, scheduler):
        done[task] = result
        if parts and not isinstance(result, DrooplineError):
            task.write(Path(parts), result)
        on_progress(task, task.steps, 1)
    return {task: done[task] for task in tasks}
