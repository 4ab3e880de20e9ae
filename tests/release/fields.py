"""The fields of JSON at every depth."""

# An object under one of these has names of devices, channels and the like for its keys.
_MAPS = {
    *("after_mhz", "before_mhz", "channels", "devices", "media_channels_mhz"),
    *("frequencies_mhz", "metrics", "runs", "superchannels"),
}
_KINDS = {
    bool: "boolean",
    int: "number",
    float: "number",
    str: "text",
    list: "list",
    dict: "object",
}


def fields(name, value, found=None):
    """An offer: the path of each field, and its type unless it is null."""
    found = {} if found is None else found
    facts = found.setdefault(name, [])
    if value is not None and _KINDS[type(value)] not in facts:
        facts.append(_KINDS[type(value)])
    if isinstance(value, list):
        for item in value:
            fields(f"{name}[]", item, found)
    elif isinstance(value, dict):
        is_map = name.rpartition(".")[2] in _MAPS
        for key, item in value.items():
            fields(f"{name}.{'*' if is_map else key}", item, found)
    return found


def cut_to(released, value):
    """`value` without the fields that have been added since `released`, to compare with it."""
    if isinstance(released, dict) and isinstance(value, dict):
        return {key: cut_to(released[key], value[key]) for key in released if key in value}
    if isinstance(released, list) and isinstance(value, list) and len(released) == len(value):
        return list(map(cut_to, released, value))
    return value
