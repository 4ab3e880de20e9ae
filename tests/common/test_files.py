from contextlib import suppress
from pathlib import Path
from typing import Literal

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import Field

from supertune_common.settings import LocalPath, Model, suggest
from supertune_common.text import UNREADABLE, decode_text, read_text
from supertune_common.units import Span
from supertune_common.yaml_file import load_model, read_document
from supertune_drivers import InputError


class Part(Model):
    name: str = ""
    width_mhz: Span = Field(1, gt=0)
    kind: Literal["min", "mean"] = "min"
    file: LocalPath | None = None


class Whole(Model):
    parts: tuple[Part, ...] = Field(min_length=1)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "a.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def errors(path):
    with pytest.raises(InputError) as caught:
        load_model(path, Whole)
    return [line.removeprefix(f"{path}:") for line in str(caught.value).split("\n")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings(encoding):
    assert decode_text("a: é\r\nb\r".encode(encoding)) == "a: é\nb\n"


def test_no_code_page_is_guessed(saved):
    content = "parts:\n- name: Zürich".encode("cp1252")
    assert UNREADABLE in decode_text(content)
    assert errors(saved(content)) == ["2: parts[0].name: is not UTF-8; save the file as UTF-8"]


def test_a_file_that_cannot_be_read_is_named(tmp_path, saved):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match=f"{path}: cannot read it"):
            read_text(path, 10)
    assert read_text(saved("x" * 1024), 1024) == "x" * 1024
    with pytest.raises(InputError, match="limit of 1 KiB"):
        read_text(saved("x" * 1025), 1024)


def test_only_null_is_not_text(saved):
    text = "a: [010, 1:30, no, 1.0, ~, null, 'null', !!str 5, ' x ']\nb:\n010: 1"
    assert read_document(saved(text)).data == {
        "a": ["010", "1:30", "no", "1.0", None, None, "null", "5", " x "],
        "b": None,
        "010": "1",
    }


def test_empty_values_and_names_with_spaces_are_no_mistake(saved):
    document = read_document(saved("a:   # none\nb: {c: , d: }\ne:\n  -  \nsecret site: {}\nf: "))
    assert str(document.error([])) == ""
    assert list(document.data) == ["a", "b", "e", "secret site", "f"]


def test_anchors_merge_as_yaml_says_and_are_not_shared(saved):
    text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}\nd: *a"
    data = read_document(saved(text)).data
    assert data["c"] == {"x": "3", "y": "1", "z": "2"}
    assert data["d"] == data["a"]
    assert data["d"] is not data["a"]


def test_paths_start_at_the_file(saved, tmp_path):
    parts = load_model(saved("parts: [{file: a}, {file: /b}, {file: ~/c}]"), Whole).parts
    assert [part.file for part in parts] == [tmp_path / "a", Path("/b"), Path.home() / "c"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "1: expected lines of `key: value`"),
        ("- a", "1: expected lines of `key: value`"),
        ("parts:\n\t- name: a", "2: not valid YAML"),
        ("parts:\n\t- name: a", "not tabs"),
        ("parts: [{name: a}\n\n", "starts on line 1"),
        ('parts: [{file: "C:\\Users"}]', "single quotes"),
        ("parts: [{}]\n---\nparts: []", "3: a second document"),
        ("parts: [{}]\n\0", "2: holds a control character"),
        ("parts: [{}]\n[a]: b", "2: a key must be plain text"),
        ("parts: [{<<: a}]", "takes an alias of a mapping"),
        ("parts: !include b.yaml", "1: parts: starts with !"),
        ("parts: [{width:5 GHz}]", "parts[0].width: put a colon and a space"),
        ("parts: [{width_mhz: 5 GHz}]", "did you mean 'width'?"),
        ("parts: [{kind: best}]", "must be 'min' or 'mean'"),
        ("parts: [{file: ~nobody-at-all/a}]", "home folder is unknown"),
        ("parts: {name: a}", "expected a list"),
        ("prats: [{}]", "did you mean 'parts'?"),
    ],
)
def test_one_mistake_is_one_error(saved, text, words):
    (error,) = errors(saved(text))
    assert words in error


def test_a_flood_of_mistakes_is_cut_short(saved):
    found = errors(saved("parts: [{}]\n" + "".join(f"key{n}: a\n" for n in range(5000))))
    assert (len(found), found[0][:8], found[-1]) == (101, "2: key0:", "... and 4900 more")


def test_the_depth_limit_counts_through_aliases(saved):
    assert read_document(saved("a: " + "[" * 31 + "]" * 31))
    twenty = "[" * 20 + "{}" + "]" * 20
    with pytest.raises(InputError, match="2: nested deeper"):
        read_document(saved(f"a: &a {twenty}\nb: {twenty.format('*a')}"))


def test_suggestions_ignore_case_and_fall_back_on_the_list():
    assert suggest("och-1", ["OCH-1", "och-12"]) == "did you mean 'OCH-1'?"
    assert suggest("zzz", ["a", "b"]) == "choose from a, b"


PIECES = [*"{}[],:-?!&*#|>'\"%\n\t \\", "parts", "name", "width", ": ", "<<", "a", "1 GHz", "\x85"]


@settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.one_of(st.binary(max_size=30), st.lists(st.sampled_from(PIECES)).map("".join)))
def test_any_file_loads_or_gives_an_input_error(saved, content):
    for whole in (content, f"parts: [{{{content}}}]"):
        with suppress(InputError):
            assert load_model(saved(whole), Whole).parts
