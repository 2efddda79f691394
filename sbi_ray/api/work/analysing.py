"""Analysing one log on threads."""

from collections.abc import Mapping
from typing import Any

from sbi_ray.api.evidence import InMemory
from sbi_ray.api.result import Result
from sbi_ray.local import complete_all
from sbi_ray.request import DesignSource, LogInput, Request, prepare
from sbi_ray.waiting.audience import Audience
from sbi_ray.waiting.forecasts import of_analyses


def read_request(
    log: LogInput,
    design: DesignSource | None,
    name: str | None,
    options: Mapping[str, Any],
    workers: int | None,
    audience: Audience,
) -> Request:
    with audience.watching("Reading the log", usually_brief=True):
        return prepare(log, design, name, workers, **options)


def result_of(request: Request, workers: int | None, audience: Audience) -> Result:
    with audience.watching("Analysing") as watch:
        if watch:
            watch.expect(of_analyses(request.analyses, workers, audience.spell))
        return Result(InMemory(request, complete_all(request.analyses, workers, watch)))
