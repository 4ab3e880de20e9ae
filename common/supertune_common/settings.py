"""The base of every settings model: strict keys, suggestions, and all errors at once."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from supertune_common.spelling import Respeller, respeller

Key = tuple[str | int, ...]
Problem = tuple[Key, str]

# No more are shown, so no more are worth a suggestion.
MAX_PROBLEMS = 100
_LONGEST_NAME = 200

_UNITS = {unit.lower(): unit for unit in ("MHz", "s", "dB", "dBm", "GBd", "km")}
_UNIT_SUFFIX = re.compile(rf"_({'|'.join(_UNITS)})$")
_BARE_LIMIT = re.compile(r"must be (greater|less) than (or equal to )?[-\d.]+")
_PLAIN_WORDS = {
    "missing": "this key is required; add it",
    "model_type": "expected keys and values here",
    "dict_type": "expected keys and values here",
    "tuple_type": "expected a list here",
    "list_type": "expected a list here",
    "string_pattern_mismatch": "holds a character that is not allowed here; retype it",
    "string_type": "expected text here; put it in quotes",
    "bool_parsing": "expected true or false",
    "bool_type": "expected true or false",
    "int_type": "expected a whole number",
    "float_type": "expected a number",
    "path_type": "expected the path of a file or folder",
    "int_parsing": "expected a whole number, without a unit",
    "float_parsing": "expected a number with a decimal point, without a unit",
}


def _folded(value: Any) -> Any:
    return unicodedata.normalize("NFKC", value).strip().lower() if isinstance(value, str) else value


# Annotates a name that is looked up later. A Model respells its Literals and enums by itself.
AnyCase = BeforeValidator(_folded)


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("expected the path of a file or folder")
    folder: Path = (info.context or {}).get("folder", Path())
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError("that home folder is unknown; give the full path") from None


# A path that, when relative, starts at the folder of the file that names it.
LocalPath = Annotated[Path, AfterValidator(_beside_the_file)]


class Model(BaseModel):
    """A frozen model whose field `width_mhz` is the key `width` in a file."""

    model_config = ConfigDict(
        frozen=True,
        # A command uses few of the models that it imports.
        defer_build=True,
        extra="forbid",
        allow_inf_nan=False,
        hide_input_in_errors=True,
        validate_by_name=True,
        alias_generator=lambda name: _UNIT_SUFFIX.sub("", name),
    )

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterable[Problem]:
        """Problems in the raw keys, reported together with those of the fields."""
        return ()

    @classmethod
    def _with_unit(cls, problem: Problem) -> Problem:
        """A limit is in the field's own unit, which a file does not show."""
        key, text = problem
        if len(key) == 1 and _BARE_LIMIT.fullmatch(text):
            name = next((n for n, f in cls.model_fields.items() if f.alias == key[0]), "")
            if suffix := _UNIT_SUFFIX.search(name):
                return key, f"{text} {_UNITS[suffix[1]]}"
        return problem

    @model_validator(mode="wrap")
    @classmethod
    def _report_everything(
        cls, data: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        if not isinstance(data, Mapping):
            return handler(data)
        choices = _respellers(cls)
        data = {key: choices[key](v) if key in choices else v for key, v in data.items()}
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        from_file = "folder" in (info.context or {})
        known = {*keys, *(() if from_file else cls.model_fields)}
        unknown = [str(key) for key in data if key not in known]
        problems: list[Problem] = [((key,), "unknown key") for key in unknown[MAX_PROBLEMS:]]
        del unknown[MAX_PROBLEMS:]
        problems += [((key,), f"unknown key; {suggest(key, keys)}") for key in unknown]
        problems += cls._cross_check(data)
        try:
            model = handler({key: value for key, value in data.items() if key in known})
        except ValidationError as error:
            # A misspelt key is one mistake, not an unknown key and a missing one.
            meant = {((closest(key, keys),), _PLAIN_WORDS["missing"]) for key in unknown}
            problems += [cls._with_unit(p) for p in problems_of(error) if p not in meant]
        if problems:
            raise invalid(problems)
        return model


@functools.cache
def _respellers(model: type[Model]) -> dict[str, Respeller]:
    """For each key that holds a choice."""
    return {
        key: found
        for name, field in model.model_fields.items()
        if (found := respeller(field.annotation))
        for key in (name, field.alias or name)
    }


def invalid(problems: Iterable[Problem]) -> ValidationError:
    """The error for a validator to raise, to blame keys below its own."""
    details = [
        InitErrorDetails(
            type=PydanticCustomError("invalid", "{text}", {"text": text}), loc=key, input=None
        )
        for key, text in problems
    ]
    return ValidationError.from_exception_data("settings", details, hide_input=True)


def problems_of(error: ValidationError) -> list[Problem]:
    """Each problem in plain words. The input is left out: it may be a secret."""
    details = error.errors(include_url=False)
    # A list whose entries were all refused is not also too short.
    blamed_below = {d["loc"][:length] for d in details for length in range(len(d["loc"]))}
    return [
        (tuple(part for part in detail["loc"] if part != "[key]"), _plain(detail))
        for detail in details
        if detail["type"] != "too_short" or detail["loc"] not in blamed_below
    ]


def key_name(key: Key) -> str:
    """A key as people read it: `subchannels[2].tx`."""
    parts = (f"[{p}]" if isinstance(p, int) else f".{p[:_LONGEST_NAME]}" for p in key)
    return "".join(parts).removeprefix(".").replace("\n", "\\n")


def suggest(word: str, choices: Iterable[str]) -> str:
    """The cure for a name that is not one of `choices`."""
    names = list(choices)
    if meant := closest(word, names):
        return f"did you mean {meant!r}?"
    return f"choose from {', '.join(names[:30])}" if names else "none is defined"


def closest(word: str, choices: list[str]) -> str | None:
    return _closest_of(word[:_LONGEST_NAME].lower(), tuple(choices))


@functools.lru_cache(maxsize=256)
def _closest_of(word: str, choices: tuple[str, ...]) -> str | None:
    lowered = {choice[:_LONGEST_NAME].lower(): choice for choice in choices}
    return next((lowered[match] for match in difflib.get_close_matches(word, lowered, n=1)), None)


def _plain(detail: ErrorDetails) -> str:
    if detail["type"] == "invalid":
        return detail["msg"]
    message = detail["msg"].removeprefix("Value error, ").replace("Input should", "must", 1)
    message = re.sub(r"^(Tuple|List|Dictionary|String) should", "must", message)
    if detail["type"].endswith("_type") and detail["input"] is None:
        return "has no value; give one, or remove the key"
    return _PLAIN_WORDS.get(detail["type"], message.replace(" after validation", ""))
