"""A session's messages, as a capture holds them. No more of a reply is kept than was asked for."""

import copy
from collections.abc import Iterator

from lxml import etree

from supertune_drivers._capture.recording import Recorder
from supertune_drivers._netconf.elements import Element, in_base, leaf_text
from supertune_drivers._netconf.transport.replies import Refusal, local_name

_HOLD_KEYS = ("config", "state")


def record_request(recorder: Recorder, request: Element) -> None:
    subtree = request.find(in_base("filter"))
    paths = [path for top in (() if subtree is None else subtree) for path in _paths(top)]
    text = etree.tostring(request, encoding="unicode")
    recorder.add("sent", f"<{local_name(request)}>", paths=paths, text=text, role=_role(request))


def record_answer(
    recorder: Recorder, request: Element, answer: Element | Refusal | Exception, *, is_private: bool
) -> None:
    what, role, subtree = (
        f"<{local_name(request)}>",
        _role(request),
        request.find(in_base("filter")),
    )
    if isinstance(answer, Refusal | Exception):
        recorder.add("received", what, error=str(answer) or "the session ended", role=role)
    elif role == "protocol":
        recorder.add("received", what, text="<ok/>")
    elif role == "data" and (is_private or subtree is None):
        recorder.add("received", what, left_out="a configuration may hold secrets")
    else:
        shown = copy.deepcopy(answer)
        if subtree is not None:
            _prune(shown, [subtree])
        text = etree.tostring(shown, encoding="unicode", with_tail=False)
        recorder.add("received", what, text=text, role=role)


def _role(request: Element) -> str:
    if request.tag == in_base("get-config"):
        return "data"
    is_own = request.tag != in_base(local_name(request))
    return "samples" if is_own or request.tag == in_base("get") else "protocol"


def _paths(node: Element) -> Iterator[str]:
    keys = "".join(f"[{local_name(key)}={leaf_text(key)}]" for key in node if leaf_text(key))
    below = [path for branch in node if not leaf_text(branch) for path in _paths(branch)]
    return (f"/{local_name(node)}{keys}{path}" for path in below or [""])


def _prune(reply: Element, filters: list[Element]) -> None:
    """Some servers ignore a filter. The leaves on the way stay, since they may be keys."""
    if not all(any(not leaf_text(branch) for branch in one) for one in filters):
        return
    for branch in list(reply):
        asked = [
            below for one in filters for below in one if local_name(below) == local_name(branch)
        ]
        if asked:
            _prune(branch, asked)
        elif reply.tag == in_base("data") or (len(branch) and local_name(branch) not in _HOLD_KEYS):
            reply.remove(branch)
