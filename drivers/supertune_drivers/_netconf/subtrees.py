"""A profile's paths as XML: a filter that asks for them, and an edit that writes them."""

from collections.abc import Iterable

from lxml import etree

from supertune_common.errors import PermanentError
from supertune_drivers._netconf.elements import BASE, Element, child, in_base, operation
from supertune_drivers._profiles import LeafChange, Profile, Step, Steps


def filter_of(profile: Profile, paths: Iterable[Steps]) -> Element:
    """A key that may be anything is left empty, which asks for it too."""
    tree = _Tree(profile, operation("filter", type="subtree"))
    # An entry that is to come whole must select none of its leaves (RFC 6241, 6.2.4).
    every = [(*steps[:-1], _with_given_keys(steps[-1])) for steps in paths]
    whole = set(every)
    for steps in every:
        # An element with children asks only for those.
        if not any(steps[:length] in whole for length in range(1, len(steps))):
            tree.add(steps)
    return tree.root


def config_of(profile: Profile, changes: Iterable[LeafChange]) -> Element:
    tree = _Tree(profile, operation("config"), profile.repeat_keys_in)
    for steps, text, _ in changes:
        if text is None:
            # Unlike `delete`, this is no error where the leaf is gone already.
            tag = tree.tag(steps[-1])
            prefixes = {None: etree.QName(tag).namespace, "xc": BASE}
            remove = {in_base("operation"): "remove"}
            etree.SubElement(tree.add(steps[:-1]), tag, remove, prefixes)  # type: ignore[arg-type]
        else:
            tree.add(steps).text = text or None
    return tree.root


def rpc_of(profile: Profile, rpc: Step) -> Element:
    """An RPC whose input is the step's keys. One that may be anything is left out."""
    return _Tree(profile, operation("rpc")).add((_with_given_keys(rpc),))


def _with_given_keys(step: Step) -> Step:
    return Step(step.module, step.name, tuple(key for key in step.keys if key[1] is not None))


class _Tree:
    """Paths that begin alike share their elements."""

    def __init__(self, profile: Profile, root: Element, repeat_keys_in: str | None = None) -> None:
        self.root = root
        self._profile = profile
        self._repeat_keys_in = repeat_keys_in
        self._elements: dict[Steps, Element] = {(): root}

    def add(self, steps: Steps) -> Element:
        # First, since an entry comes with the container that repeats its keys.
        parent = self.add(steps[:-1]) if steps else self.root
        if steps not in self._elements:
            step = steps[-1]
            element = self._elements[steps] = child(parent, self.tag(step))
            _add_keys(element, step)
            if step.keys and self._repeat_keys_in:
                _add_keys(self.add((*steps, Step(step.module, self._repeat_keys_in))), step)
        return self._elements[steps]

    def tag(self, step: Step) -> str:
        if step.module not in self._profile.namespaces:
            raise PermanentError(
                "its profile gives no XML namespace, so it cannot be reached over NETCONF; "
                "start each path with a module of `namespaces`, as in /acme:shelf, "
                "or use `driver: gnmi` or `driver: mqtt`"
            )
        return f"{{{self._profile.namespaces[step.module]}}}{step.name}"


def _add_keys(parent: Element, step: Step) -> None:
    for key, text in step.keys:
        child(parent, key, text)
