"""Topic patterns: MQTT filters in which a level may also name a tag."""

import re
from collections.abc import Collection, Iterable
from itertools import zip_longest
from urllib.parse import unquote

_TAGS = {"{source}": "source", "{channel}": "channel", "{index}": "index", "{alarm}": "id"}


def check_pattern(pattern: str) -> str:
    """The pattern, or a ValueError that says how to write one."""
    levels = pattern.split("/")
    if not pattern or not pattern.isprintable() or len(pattern.encode()) > 65_535:
        raise ValueError("expected a topic, such as 'telegraf/west/#'")
    if levels[0] in ("$share", "$queue"):
        raise ValueError("a shared subscription would hear only some samples; give the plain topic")
    for position, level in enumerate(levels, start=1):
        if level in _TAGS:
            if levels.count(level) > 1:
                raise ValueError(f"{level} may stand only once")
        elif "{" in level or "}" in level:
            raise ValueError(f"a level in braces must be one of {', '.join(_TAGS)}")
        elif level != "+" and re.search("[+#]", level) and (level, position) != ("#", len(levels)):
            raise ValueError("`+` must be a whole level, and `#` the whole last level")
    return pattern


class TopicPattern:
    """Knows the channels that are wanted, since Telegraf leaves the `/` in their names."""

    def __init__(self, pattern: str, channels: Collection[str]) -> None:
        levels = pattern.split("/")
        split_names = sorted((name for name in channels if "/" in name), key=len, reverse=True)
        wildcards = ["+" if level in _TAGS else level for level in levels]
        if split_names and "{channel}" in levels:
            wildcards[levels.index("{channel}") :] = ["#"]
        self.filter = "/".join(wildcards)
        expressions = {
            "+": "[^/]*",
            **{level: f"(?P<{tag}>[^/]*)" for level, tag in _TAGS.items()},
            "{channel}": f"(?P<channel>{'|'.join([*map(re.escape, split_names), '[^/]*'])})",
        }
        parts = [expressions.get(level, re.escape(level)) for level in levels if level != "#"]
        rest = "" if levels[-1] != "#" else "(?:/.*)?" if parts else ".*"
        self._expression = re.compile("/".join(parts) + rest, re.DOTALL)

    def match(self, topic: str) -> tuple[dict[str, str], str] | None:
        """The tags in a topic, and what follows the last of them, where a field may be named."""
        found = self._expression.fullmatch(topic)
        if found is None:
            return None
        tags = found.groupdict()
        rest = topic[max((found.end(tag) for tag in tags), default=0) :]
        return {tag: unquote(text) for tag, text in tags.items()}, rest.lstrip("/")


def first_match(patterns: Iterable[TopicPattern], topic: str) -> tuple[dict[str, str], str] | None:
    return next(filter(None, (pattern.match(topic) for pattern in patterns)), None)


def filters_of(patterns: Collection[TopicPattern]) -> list[str]:
    """Without those that another covers: a broker may send a message once for each that matches."""
    filters = {pattern.filter for pattern in patterns}
    return sorted(
        each for each in filters if not any(_covers(wide, each) for wide in filters - {each})
    )


def _covers(wide: str, narrow: str) -> bool:
    # A leading wildcard does not match a topic that starts with `$`.
    if narrow.startswith("$") and wide[0] in "+#":
        return False
    for outer, inner in zip_longest(wide.split("/"), narrow.split("/")):
        if outer == "#":
            return True
        if inner in (None, "#") or outer not in ("+", inner):
            return False
    return True
