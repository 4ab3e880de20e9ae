"""What the release offered: in `offered/`, a line for each name, as `name :: fact; fact`."""

import re
from pathlib import Path

FOLDER = Path(__file__).with_name("offered")
# The one fact that may be lost, and may not be gained.
REQUIRED = "required"


def save(topic, offer):
    lines = (f"{name} :: {'; '.join(facts)}".removesuffix(" :: ") for name, facts in offer.items())
    (FOLDER / f"{topic}.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))


def load(topic):
    lines = (line.partition(" :: ") for line in (FOLDER / f"{topic}.txt").read_text().splitlines())
    return {name: facts.split("; ") if facts else [] for name, _, facts in lines}


def assert_kept(topic, offer):
    """Fail with whatever in today's `offer` would break a user of the release."""
    released, found = load(topic), []
    assert released
    for name, facts in released.items():
        if name not in offer:
            found.append(f"{name} is gone")
        elif lost := [fact for fact in facts if fact not in (REQUIRED, *offer[name])]:
            found.append(f"{name} has lost {lost}, and has {offer[name]}")
    for name, facts in offer.items():
        owner = re.sub(r"(\(\w+\)|[. ][^. ]+)$", "", name)
        if REQUIRED in facts and owner in released and REQUIRED not in released.get(name, ()):
            found.append(f"{name} is required now")
    assert not found, "\n".join(found)
