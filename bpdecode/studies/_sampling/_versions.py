"""Which version of a decoder each shot was counted with.

The mark is a count of shots in sinter's `custom_counts`. There it survives `sinter combine`, and leaves the `strong_id`
alone, so that a study resumes across an upgrade.
"""

import collections
import warnings
from collections.abc import Iterable

import sinter

_PREFIX = "decoded_by="
_UNMARKED = "an unrecorded version"


def version_counts(version: str | None, shots: int) -> collections.Counter[str]:
    """The mark of so many shots."""
    return collections.Counter({_PREFIX + version: shots} if version else {})


def warn_of_other_versions(path: str, rows: Iterable[tuple[sinter.TaskStats, str | None]]) -> None:
    """Warns once for each decoder that has rows on file from another version than the one that is paired with them."""
    others: dict[tuple[str, str], collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for row, version in rows:
        if version:
            others[row.decoder, version].update({key: n for key, n in _shots_by_version(row).items() if key != version})
    for (decoder, version), shots in others.items():
        if shots:
            warnings.warn(
                f"{path}: the results of {decoder} include {_listed(shots)}, whose answers may differ from those of "
                f"{version}. They are pooled with any new shots; to keep them apart, write to another file",
                stacklevel=3,
            )


def warn_of_mixtures(rows: Iterable[sinter.TaskStats]) -> None:
    """Warns once for each decoder with a row that pools several versions."""
    mixed: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for row in rows:
        if len(shots := _shots_by_version(row)) > 1:
            mixed[row.decoder].update(shots)
    for decoder, shots in mixed.items():
        warnings.warn(f"the results of {decoder} pool versions that may differ: {_listed(shots)}", stacklevel=3)


def _shots_by_version(row: sinter.TaskStats) -> collections.Counter[str]:
    marked = {key.removeprefix(_PREFIX): n for key, n in row.custom_counts.items() if key.startswith(_PREFIX)}
    return +collections.Counter(marked | {_UNMARKED: row.shots - sum(marked.values())})


def _listed(shots: collections.Counter[str]) -> str:
    names = {version: version if version.isprintable() else repr(version) for version in shots}
    return " and ".join(f"{count:,} shots by {names[version]}" for version, count in shots.items())
