"""A request that logs in, for a device that wants one after the hello."""

import re

from supertune_common.errors import InputError
from supertune_drivers._decoding import parse_xml
from supertune_drivers._netconf.elements import Element
from supertune_drivers._profiles.login_rpc import PLACEHOLDER


def login_request(template: str, username: str | None, password: str | None) -> Element:
    """The values go into the tree, so they stay text whatever they hold."""
    values = {"username": username, "password": password}

    def value(found: re.Match[str]) -> str:
        if text := values[found[1]]:
            return text
        raise InputError(f"its login RPC needs a {found[1]}; set `{found[1]}`")

    root = parse_xml(template)
    for element in root.iter():
        text = element.text and PLACEHOLDER.sub(value, element.text)
        attributes = {key: PLACEHOLDER.sub(value, str(old)) for key, old in element.items()}
        try:
            element.text = text
            element.attrib.update(attributes)
        except ValueError:
            raise InputError("the login has a character that XML cannot hold") from None
    return root
