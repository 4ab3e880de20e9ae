"""The branches above a profile's leaves, for a device that does not serve the leaves themselves."""

from collections.abc import Sequence
from itertools import takewhile

from supertune_drivers._gnmi.requests import is_openconfig
from supertune_drivers._profiles import Steps


def common_branch(paths: Sequence[Steps]) -> Steps:
    shared = takewhile(lambda steps: len(set(steps)) == 1, zip(*paths, strict=False))
    return tuple(steps[0] for steps in shared)


def wider_paths(leaves: Sequence[Steps]) -> list[Steps]:
    """Ever wider branches that hold all of these leaves."""
    shared = common_branch([path[:-1] or path for path in leaves])
    first_list = next((depth for depth, step in enumerate(shared) if step.keys), len(shared))
    if is_openconfig(leaves[0]):
        # Its `state` shows a frequency where its `config` has none.
        depths = [first_list + 2, first_list]
    else:
        # The container above a list may be a whole datastore, so it is the last resort.
        is_any = any(text is None for step in shared for _, text in step.keys)
        depths = [len(shared), first_list + 1, first_list if is_any else 0]
    return [path for path in dict.fromkeys(shared[:depth] for depth in depths) if path]


def is_within(path: Steps, branch: Steps) -> bool:
    return len(branch) <= len(path) and all(
        step.name == above.name and (step.keys == above.keys or not any(dict(above.keys).values()))
        for step, above in zip(path, branch, strict=False)
    )
