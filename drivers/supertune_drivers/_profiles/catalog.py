"""Loads profiles, and tells which of the shipped ones a device is."""

from collections.abc import Collection
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from supertune_common.settings import suggest
from supertune_common.spelling import respell
from supertune_common.yaml_file import read_document
from supertune_drivers._profiles.checks import problems_in
from supertune_drivers._profiles.profile import Profile
from supertune_drivers._profiles.version_1 import ProfileVersion1

DEFAULT_PROFILE = "openconfig"
_FOLDER = Path(__file__).with_name("shipped")


def load_profile(path: Path) -> Profile:
    """A file of either version, with all that it inherits. A mistake is an InputError."""
    document = read_document(path)
    # A file of version 1 need not say so.
    looks_old = isinstance(document.data.get("frequency"), str) or "unit" in document.data
    version = document.data.get("version", "1" if looks_old else "2")
    if version not in ("1", "2"):
        raise document.error(
            [(("version",), "must be 1 or 2; a later one needs a later supertune")]
        )
    if version == "2" and "unit" in document.data:
        raise document.error([(("version",), "these are the keys of version 1; set it to 1")])
    is_old = version == "1"
    profile = (
        document.validate(ProfileVersion1).upgraded() if is_old else document.validate(Profile)
    )
    if profile.extends is not None:
        if (base := respell(profile.extends, shipped_names())) not in shipped_names():
            cure = suggest(profile.extends, shipped_names())
            raise document.error([(("extends",), f"no such profile; {cure}")])
        profile = profile.inheriting(shipped_profile(base))
    if problems := list(problems_in(profile)):
        raise document.error(problems)
    return profile


@cache
def shipped_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


@cache
def shipped_profile(name: str) -> Profile:
    return load_profile(_FOLDER / f"{name}.yaml")


def recognise(advertised: Collection[str]) -> list[str]:
    """The shipped profiles that fit these modules' names and namespaces, likeliest first."""

    def offers(profile: Profile, module: str) -> bool:
        words = {module, profile.namespaces.get(module, module)}
        return any(fnmatchcase(each, word) for each in advertised for word in words)

    def is_fallback(name: str) -> tuple[bool, bool]:
        return not shipped_profile(name).fine_tuning.available, name == DEFAULT_PROFILE

    profiles = {name: shipped_profile(name) for name in shipped_names()}
    fitting = [
        name
        for name, profile in profiles.items()
        if any(offers(profile, module) for module in profile.recognised_by)
    ]
    return sorted(fitting, key=is_fallback)
