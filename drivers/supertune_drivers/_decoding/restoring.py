"""Makes a profile's path whole again, from a collector's field and tags."""

from collections.abc import Mapping

from supertune_drivers._decoding.matching import hyphenated
from supertune_drivers._decoding.paths import Path, key_of
from supertune_drivers._profiles import Profile
from supertune_drivers._profiles.patterns import Step, Steps, Variables, fill, variables_in


def restore(profile: Profile, steps: Steps, path: Path, tags: Mapping[str, str]) -> Path | None:
    """The whole path, with the keys that could be found. None if the names are not this one's."""
    names = [hyphenated(step.name) for step in steps]
    given = _align(names, path)
    if given is None:
        return None
    # A topic has the channel's name in place of tags.
    known = profile.variables(tags.get("channel"))
    unused, whole = dict(tags), []
    for depth, (step, name) in enumerate(zip(steps, names, strict=True)):
        if (own := fill(step.name, known)) is None:
            # A table's row has no tag.
            return tuple((name, None) for name in names[depth + 1 :])
        keys = _keys(step, unused, known, is_the_laser=step in profile.laser.steps)
        whole.append((own, given.get(depth) or key_of(keys, len(step.keys))))
    return tuple(whole)


def _align(names: list[str], path: Path) -> dict[int, str | None] | None:
    """The key at each depth that a path reaches, if it names these steps and ends in the last."""
    # A `path` tag and a field may overlap, and a list without keys has numbers for them.
    elements = {name: key for name, key in path if not name.isdigit()}
    given: dict[int, str | None] = {}
    depth = 0
    for name, key in elements.items():
        # Telegraf joins the names of a JSON subtree as it spells hyphens.
        words = "-".join(word for word in name.split("-") if not word.isdigit())
        ends = (
            end
            for end in range(depth, len(names))
            for start in range(depth, end + 1)
            if "-".join(names[start : end + 1]) in (name, words)
        )
        is_last = name == path[-1][0]
        end = next((end for end in ends if (end == len(names) - 1) == is_last), None)
        if end is None:
            return None
        given[end], depth = key, end + 1
    return given if depth == len(names) else None


def _keys(
    step: Step, tags: dict[str, str], known: Variables, *, is_the_laser: bool
) -> dict[str, str]:
    """Takes each tag that it uses: of two lists with one key, the outer has the plain name."""
    entry, keys = hyphenated(step.name), {}
    for key, template in step.keys:
        choices = [f"{entry}-{hyphenated(key)}", hyphenated(key)]
        if variables_in(template):
            choices.append(entry)
        if tag := next((tag for tag in choices if tag in tags), None):
            keys[key] = tags.pop(tag)
        # Any other constant may be what tells one metric from another.
        elif (is_the_laser or variables_in(template)) and (text := fill(template, known)):
            keys[key] = text
    return keys
