"""The file of estimates: one JSON object, with each curve's results and what resuming it needs."""

import contextlib
import dataclasses
import json
import math
import os
import re
import types
import typing
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from bpdecode.files import decode_text, excerpt, read_text, replacing
from bpdecode.studies._rare._account import Account, State
from bpdecode.studies._rare._effort import LEAST_EFFORT, MOST_EFFORT
from bpdecode.studies._rare._estimate import FailureRateEstimate
from bpdecode.studies._rare._faults import faults_of, has_exclusive_outcomes
from bpdecode.studies._rare._series import Series
from bpdecode.studies._running import locked

_FORMAT = "bpdecode failure rate estimates"
_VERSION = 1
# A file may lack these.
_LATER_FIELDS = {"guided": False, "slack": 0, "effort": 1, "discarded": 0, "discarded_interval": [0, 1]}
_FAULT = re.compile(r"[DL][0-9]{1,18}( [DL][0-9]{1,18})*")


def read_estimates(*paths: str | os.PathLike[str]) -> list[FailureRateEstimate]:
    """Reads the files that `estimate_failure_rate` and `estimate_failure_rates` write.

    Where several hold one point, the estimate that rests on the most failures is given.

    Raises:
        ValueError: A file is malformed, or of a later version. The message names the file and the cause.
    """
    best: dict[str, FailureRateEstimate] = {}
    for name in (os.fspath(path) for path in paths):
        for curve in _parse(read_text(name), name)[0].values():
            for found in _estimates(curve, name):
                if found.effective_failures >= best.get(found.strong_id, found).effective_failures:
                    best[found.strong_id] = found
    return list(best.values())


def holds_estimates(text: str) -> bool:
    """Tells a file of estimates from sinter's CSV."""
    return text.lstrip().startswith("{")


class EstimateFile:
    """A file that a study resumes from and writes to. Other studies are kept out while it is open."""

    def __init__(self, path: str) -> None:
        self._path, self._lock = path, contextlib.ExitStack()
        with contextlib.ExitStack() as attempt:
            text = decode_text(attempt.enter_context(locked(path)).read(), path)
            self._curves, self._superseded = _parse(text, path)
            self._lock = attempt.pop_all()

    def close(self) -> None:
        self._lock.close()

    def earlier(self, series: Series) -> State | None:
        """Where a series was left. One that cannot be pooled with new work begins again."""
        curve, decoder = self._curves.get(series.id), series.tasks[0].decoder
        if curve is None:
            return None
        if curve.get("decoded_by") != decoder.version():
            how = f"with {curve.get('decoded_by')!r}, whose answers may differ from those of {decoder.version()}"
        elif not curve.get("exclusive_outcomes") and any(has_exclusive_outcomes(t.experiment) for t in series.tasks):
            how = "with a channel's exclusive outcomes drawn independently"
        else:
            with _naming(self._path):
                state = _checked(_typed(curve.get("state"), State, "state"), series)
            assert state.plan is not None
            if state.plan.levels or not any(point.discards for point in state.tally.points[state.plan.first_rare :]):
                return state
            how = "by a run that found no failure among the shots that it kept"
        warnings.warn(
            f"{self._path}: {decoder.label} was estimated {how}. It is estimated anew; "
            "the file keeps the old result aside",
            stacklevel=1,
        )
        self._superseded.append(self._curves.pop(series.id))
        return None

    def save(self, accounts: Iterable[Account]) -> None:
        """Replaces the file in one step, so that a kill leaves the old content or the new."""
        for account in accounts:
            if account.state.plan is not None:
                self._curves[account.series.id] = {
                    "decoded_by": account.series.tasks[0].decoder.version(),
                    "exclusive_outcomes": True,
                    "estimates": _plain(account.estimates),
                    "state": _plain(account.state),
                }
        content = {"format": _FORMAT, "version": _VERSION, "curves": self._curves, "superseded": self._superseded}
        with replacing(self._path) as draft:
            draft.write(f"{json.dumps(content)}\n".encode())
            self._lock.close()  # Windows replaces no file that is open
        self._lock.enter_context(locked(self._path))


def _parse(text: str, name: str) -> tuple[dict[str, dict[str, Any]], list[Any]]:
    """The curves by their ids, and those that an earlier version of a decoder left."""
    if not text.strip():
        return {}, []
    with _naming(name):
        if not holds_estimates(text):
            raise ValueError(f"expected estimates as JSON, not {excerpt(text.strip())}. They need a file of their own")
        content = json.loads(text)
        if content.get("format") != _FORMAT:
            raise ValueError(f"this JSON does not have the format {_FORMAT!r}")
        if content.get("version") != _VERSION:
            version = excerpt(str(content.get("version")))
            raise ValueError(f"its format has the version {version}, and this bpdecode reads {_VERSION}: upgrade it")
        curves = _typed(content.get("curves"), dict[str, dict[str, Any]], "curves")
        return curves, _typed(content.get("superseded", []), list[Any], "superseded")


def _estimates(curve: dict[str, Any], name: str) -> list[FailureRateEstimate]:
    with _naming(name):
        estimates = _typed(curve.get("estimates"), list[FailureRateEstimate], "estimates")
        for one in estimates:
            if not 0 <= one.interval[0] <= one.rate <= one.interval[1] <= 1:
                raise ValueError(f"the rate {one.rate} and the interval {one.interval} do not fit together")
            if not one.discarded_interval[0] <= one.discarded <= one.discarded_interval[1] <= 1:
                raise ValueError(f"the share discarded, {one.discarded}, and its interval do not fit together")
            for fault in (fault for error in one.lightest_errors + one.typical_errors for fault in error.faults):
                if not _FAULT.fullmatch(fault):
                    raise ValueError(f"the fault {excerpt(fault)} is not a list of detectors and observables")
    return estimates


def _checked(state: State, series: Series) -> State:
    """Refuses a state that would index out of range; a kernel would not notice."""
    plan, tally, points = state.plan, state.tally, len(series.tasks)
    if not (
        plan is not None
        and len(tally.points) == len(plan.shots) == points
        and min(plan.size, *plan.shots) > 0
        and plan.first_rare <= points
        and all(max(plan.first_rare, not level.scaled) <= level.point < points for level in plan.levels)
        and all(LEAST_EFFORT <= level.effort <= MOST_EFFORT for level in plan.levels)
        and len(state.steering) in range(1, tally.replicas + 2)
        and all(len(rates) == len(plan.levels) for rates in (plan.rates, tally.levels, *state.steering))
        and all(0 < rate <= 2 for rates in state.steering for rate in rates)
        and all(len(error) == 2 for error in plan.floor.errors)
        and (
            not plan.floor.errors
            or max(map(max, plan.floor.errors)) <= len(faults_of(series.tasks[0].experiment).intensities)
        )
    ):
        raise ValueError("the state of a curve does not fit its experiments")
    return state


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name}: {error}") from None


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) or hasattr(value, "_asdict"):
        return {key: _plain(getattr(value, key)) for key in typing.get_type_hints(type(value))}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _typed(value: Any, kind: Any, key: str) -> Any:
    """The reverse of `_plain`, by the annotations. No number in the file is negative."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return value
    if origin is types.UnionType:
        return None if value is None else _typed(value, arguments[0], key)
    if origin in (list, tuple) and isinstance(value, list):
        kinds = arguments if origin is tuple and arguments[-1] is not ... else arguments[:1] * len(value)
        if len(kinds) == len(value):
            return origin(_typed(item, one, key) for item, one in zip(value, kinds, strict=True))
    elif origin is dict and isinstance(value, dict):
        return {name: _typed(item, arguments[1], key) for name, item in value.items()}
    elif kind in (int, float):
        if type(value) in (int, kind) and 0 <= value < (2**62 if type(value) is int else math.inf):
            return kind(value)
    elif kind in (str, bool):
        if isinstance(value, kind):
            return value
    elif origin is None and isinstance(value, dict):
        value = _LATER_FIELDS | value
        return kind(**{name: _typed(value.get(name), one, name) for name, one in typing.get_type_hints(kind).items()})
    raise ValueError(f"{key} is missing" if value is None else f"{key} cannot be {excerpt(json.dumps(value))}")
