"""The text of a NETCONF request that logs in, as a profile or a device's keys give it."""

import re
from typing import Annotated

from lxml import etree
from pydantic import AfterValidator

PLACEHOLDER = re.compile(r"\{(\w+)\}")


def _check(template: str) -> str:
    try:
        root = etree.fromstring(template.strip().encode(), etree.XMLParser(resolve_entities=False))
    except (etree.XMLSyntaxError, ValueError):
        # The parser's words may quote the text, where somebody may have put a password.
        raise ValueError(
            "expected one well-formed XML element, such as <login>...</login>"
        ) from None
    if root.tag.rpartition("}")[2] == "rpc" or "<!DOCTYPE" in template:
        raise ValueError("give only what goes inside <rpc>")
    if not set(PLACEHOLDER.findall(template)) <= {"username", "password"}:
        raise ValueError("only {username} and {password} can be filled in")
    return template


LoginRpc = Annotated[str, AfterValidator(_check)]
