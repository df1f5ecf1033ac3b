"""A program that was written against a release keeps working: its names, arguments, flags and routes are all there."""

import json
from pathlib import Path

import interface
import pytest

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("data/interface-*.json")}


def takes_every_call(now, then):
    """Whether one list of parameters takes all the calls that another did."""
    if then is None or now is None:
        return now == then
    now, then = ([word for word in text.split(", ") if word] for text in (now, then))
    in_order = next((place for place, word in enumerate(then) if word.startswith("*")), len(then))
    same_order = [word.rstrip("=") for word in now[:in_order]] == [word.rstrip("=") for word in then[:in_order]]
    still_taken = all(word in now or f"{word}=" in now or word == "*" for word in then)
    return same_order and still_taken and all(word in then or word[-1] == "=" or word[0] == "*" for word in now)


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ("a, b=, *, c=, d=", True),
        ("a=, b=, c=", True),
        ("a, *, b=, c=", False),
        ("a, b, *, c=", False),
        ("a, b=", False),
        ("a, b=, *, c=, d", False),
    ],
)
def test_a_break_is_told_from_an_addition(now, kept):
    assert takes_every_call(now, "a, b=, *, c=") == kept


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_arguments_stay(release):
    now, then = interface.names(), RELEASES[release]["names"]
    assert sorted(then.keys() - now.keys()) == []
    assert {name: (was, now[name]) for name, was in then.items() if not takes_every_call(now[name], was)} == {}


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("kind", ["flags", "routes"])
def test_flags_and_routes_stay(release, kind):
    now, then = getattr(interface, kind)(), RELEASES[release][kind]
    assert then and sorted(then.keys() - now.keys()) == []
    assert [(name, word) for name in then for word in then[name].split() if word not in now[name].split()] == []
