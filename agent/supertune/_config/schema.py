"""JSON Schemas of the files that people write, for their editors. The models are the source."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from supertune._config.root import Config
from supertune._config.triggers import DAYS_PATTERN
from supertune._optimizers import optimizer_names
from supertune_common.spelling import either_case, spellings_pattern
from supertune_common.units import Unit
from supertune_drivers import DeviceSettings
from supertune_drivers.internal.profiles import Profile
from supertune_drivers.internal.registry import driver_names, load_driver
from supertune_sim.internal import EqualSpacing, Scenario

Schema = dict[str, Any]

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_DEFINITIONS = "#/$defs/"
_SOME_DAYS = {"type": "string", "pattern": DAYS_PATTERN}
# A validator takes these in place of the field's own type, where pydantic cannot see it.
_SHORTHANDS: dict[str, Schema] = {
    "Triggers.alarms": {"type": "boolean"},
    "Window.days": {"anyOf": [_SOME_DAYS, {"type": "array", "items": _SOME_DAYS}]},
    "MqttSettings.topics": {"type": "string"},
    "Scenario.subchannels": {"$ref": f"{_DEFINITIONS}{EqualSpacing.__name__}"},
    **{
        f"{model}.transceiver_snr": {"enum": ["none"]}
        for model in ("Scenario", "SimulationSettings", "Subchannel")
    },
}
_TRUTH_WORDS = ["true", "false", "yes", "no", "on", "off"]
# pydantic's own names, which it leaves in where a limit is on a quantity.
_LIMITS = ("gt", "ge", "lt", "le", "minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum")


def configuration_schema() -> Schema:
    """It has the keys of every driver that is installed, and the name of every optimiser."""
    drivers = {name: load_driver(name).settings for name in driver_names()}
    schema, references = _schema(Config, [*drivers.values(), DeviceSettings])
    optimizer = schema["$defs"]["SuperchannelSettings"]["properties"]["optimizer"]
    del optimizer["type"]
    optimizer |= _choice(optimizer_names())
    # A plan for `optimize --by-hand` has none.
    schema["required"].remove("devices")
    del schema["properties"]["devices"]["minProperties"]
    schema["properties"]["devices"] |= {
        "additionalProperties": {
            "type": "object",
            "required": ["driver"],
            "properties": {"driver": _choice(list(drivers))},
            "allOf": [
                {
                    "if": {"required": ["driver"], "properties": {"driver": _choice([name])}},
                    "then": references[settings],
                }
                for name, settings in drivers.items()
            ],
        }
    }
    return schema


def scenario_schema() -> Schema:
    schema = _schema(Scenario, [EqualSpacing])[0]
    # A network's width is that of its passbands.
    schema["required"].remove("width")
    return schema | {"if": {"not": {"required": ["passbands"]}}, "then": {"required": ["width"]}}


def profile_schema() -> Schema:
    return _schema(Profile, [])[0]


def _schema(
    root: type[BaseModel], others: list[type[BaseModel]]
) -> tuple[Schema, dict[type, Schema]]:
    """The schema, and the reference to each model in it."""
    found, whole = models_json_schema(
        [(model, "validation") for model in dict.fromkeys([root, *others])],
        schema_generator=_AsWritten,
    )
    references: dict[type, Schema] = {model: reference for (model, _), reference in found.items()}
    # Their order would depend on which models had been used before.
    definitions = dict(sorted(whole["$defs"].items()))
    for name, definition in definitions.items():
        for key, field in definition.get("properties", {}).items():
            _tidy(field, _SHORTHANDS.get(f"{name}.{key}"))
    top = definitions.pop(references[root]["$ref"].removeprefix(_DEFINITIONS))
    return {"$schema": _DIALECT, **top, "$defs": definitions}, references


class _AsWritten(GenerateJsonSchema):
    """Describes what may be typed, where pydantic describes what it is turned into."""

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def literal_schema(self, schema: Any) -> JsonSchemaValue:
        return _choice(schema["expected"])

    def enum_schema(self, schema: Any) -> JsonSchemaValue:
        return _choice([member.value for member in schema["members"]])

    def str_schema(self, schema: Any) -> JsonSchemaValue:
        # An editor reads a channel `010` as a number, where supertune keeps it as text.
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def dict_schema(self, schema: Any) -> JsonSchemaValue:
        # pydantic checks only the values of keys that match a pattern, and lets the rest pass.
        result = super().dict_schema(schema)
        for values in result.pop("patternProperties", {}).values():
            result["additionalProperties"] = values
        result.pop("propertyNames", None)
        return result

    def encode_default(self, dft: Any) -> Any:
        items = dft if isinstance(dft, tuple) else (dft,)
        # A model would be dumped without its units. Its own keys show their defaults.
        if any(isinstance(item, BaseModel) for item in items):
            return None
        return super().encode_default(dft)


def _choice(words: list[str]) -> Schema:
    """The `enum` is for an editor to offer, and the pattern lets any other spelling pass."""
    spelt = {"type": "string", "pattern": f"^{spellings_pattern(words)}$"}
    return {"anyOf": [{"enum": list(words)}, spelt]}


def _any_of(words: list[str]) -> str:
    return f"^(?:{'|'.join(map(either_case, words))})$"


def _tidy(field: Schema, shorthand: Schema | None) -> None:
    default = field.pop("default", None)
    for part in _parts(field):
        if part.get("format") == "password":
            part["type"] = ["string", "number"]
        if part.get("type") == "boolean":
            # Editors read YAML 1.2, where these words are text.
            part |= {"type": ["boolean", "string"], "pattern": _any_of(_TRUTH_WORDS)}
        if factors := part.get("x-units"):
            part["x-units"] = list(factors)
            if isinstance(default, int | float):
                default = Unit(factors, "").show(default)
            for holder in (field, part):
                for limit in _LIMITS:
                    holder.pop(limit, None)
    if shorthand:
        description = field.pop("description", "")
        own = dict(field)
        field.clear()
        field.update(description=description, anyOf=[own, shorthand])
    if default is not None:
        field["default"] = default


def _parts(schema: Schema) -> list[Schema]:
    inner = [*schema.get("anyOf", ()), *([schema["items"]] if "items" in schema else ())]
    return [schema, *(part for one in inner for part in _parts(one))]
