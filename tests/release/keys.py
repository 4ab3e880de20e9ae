"""The keys of files and of requests, from their JSON Schemas, as an offer."""

import json

from tests.release.offers import REQUIRED


def of_files(shell):
    found = {}
    for kind in ("configuration", "scenario"):
        schema = shell.json("schema", kind)
        _walk(kind, schema, schema, found)
    return found


def of_routes(openapi):
    """Routes with their methods, parameters and bodies. Replies are pinned as they are sent."""
    found = {}
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            found[route] = [f"answers {code}" for code in operation["responses"] if code < "300"]
            for parameter in operation.get("parameters", ()):
                name = f"{route} {parameter['in']}:{parameter['name']}"
                _walk(name, parameter["schema"], openapi, found, parameter.get("required"))
            if body := operation.get("requestBody"):
                schema = body["content"]["application/json"]["schema"]
                _walk(f"{route} body", schema, openapi, found, body.get("required"))
    return found


def _walk(name, schema, root, found, is_required=False):
    """Models go by the path to them, since their own names are private."""
    if "$ref" in schema:
        target = root
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        schema = target | {key: value for key, value in schema.items() if key != "$ref"}
    properties = schema.get("properties", {})
    # The elements of a link differ by their `type`.
    if name.endswith("elements[]") and "type" in properties:
        name += f"<{properties['type']['default']}>"
    facts = found.setdefault(name, [])
    facts += [
        fact for fact in [*[REQUIRED] * bool(is_required), *_facts(schema)] if fact not in facts
    ]
    for key, inner in properties.items():
        _walk(f"{name}.{key}", inner, root, found, key in schema.get("required", ()))
    for inner in schema.get("anyOf", ()):
        _walk(name, inner, root, found)
    for case in schema.get("allOf", ()):
        (driver,) = case["if"]["properties"]["driver"]["anyOf"][0]["enum"]
        _walk(f"{name}<{driver}>", case["then"], root, found)
    for key, mark in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(schema.get(key), dict):
            _walk(name + mark, schema[key], root, found)


def _facts(schema):
    kinds = schema.get("type", [])
    kinds = [kinds] if isinstance(kinds, str) else kinds
    facts = [kind for kind in kinds if kind in ("boolean", "array", "object", "null")]
    # Nearly every value may be text. A whole number that becomes any number loses nothing.
    facts += ["number"] * (kinds in (["integer"], ["number"]))
    facts += [f"= {json.dumps(schema['default'])}"] if "default" in schema else []
    facts += [f"may be {choice}" for choice in schema.get("enum", ())]
    return facts + [f"in {unit}" for unit in schema.get("x-units", ())]
