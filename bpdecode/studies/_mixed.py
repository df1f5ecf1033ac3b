"""Studies of both kinds at once, as `bpdecode threshold` runs and reads them."""

import collections
import os
from collections.abc import Sequence
from typing import Any

from bpdecode.files import read_text
from bpdecode.studies._analysis import Result
from bpdecode.studies._rare import (
    RELATIVE_ERROR,
    estimate_failure_rates,
    failures_needed,
    holds_estimates,
    read_estimates,
)
from bpdecode.studies._sampling import collect, read_stats, resuming
from bpdecode.studies._tasks import Experiment, Task, resolve

_MAX_SHOTS_A_FAILURE = 10**6


def read_results(paths: Sequence[str]) -> list[Result]:
    """Counts and estimates, told apart by their content. A pipe can be read only once, and is taken for counts."""
    estimates = [path for path in paths if os.path.isfile(path) and holds_estimates(read_text(path))]
    return [*read_stats(*(path for path in dict.fromkeys(paths) if path not in estimates)), *read_estimates(*estimates)]


def split_or_sample(
    experiments: list[Experiment], names: list[str], splitting: dict[str, Any], sampling: dict[str, Any], **shared: Any
) -> list[Result]:
    """Splits where failures are rare, and then samples the other points, by default to the same relative error.

    `splitting` has keywords of `estimate_failure_rates`, `sampling` those of `collect`, and `shared` those of both.
    """
    if sampling["out"]:
        with resuming(sampling["out"]):  # a file that could not be extended is refused before the splitting, not after
            pass
    resolved = ((name, resolve(name, shared["custom_decoders"], gaps=False)) for name in names)
    decoders = {decoder.label: (name, decoder) for name, decoder in resolved}
    results: list[Result] = [
        *estimate_failure_rates(experiments, decoders=names, only_rare=True, **splitting, **shared)
    ]

    estimated = {result.strong_id for result in results}
    names_by_points = collections.defaultdict(list)
    for name, decoder in decoders.values():
        names_by_points[tuple(one for one in experiments if Task(one, decoder, 0).strong_id not in estimated)].append(
            name
        )
    if not sampling["max_shots"] and not sampling["max_errors"]:
        failures = failures_needed(splitting.get("relative_error", RELATIVE_ERROR))
        sampling = sampling | {"max_errors": failures, "max_shots": failures * _MAX_SHOTS_A_FAILURE}
    for points, sampled in names_by_points.items():
        results += collect(points, decoders=sampled, **sampling, **shared) if points else []
    return sorted(results, key=lambda result: list(decoders).index(result.decoder))
