"""Configurations and scenarios as people save them."""

import re

import pytest

from supertune._config.load import load_config
from supertune_drivers import InputError
from supertune_sim._scenario import load_scenario
from tests.agent.config.samples import CONFIGURATION, SCENARIO
from tests.support import ROOT, supertune, supertune_json


def plain_configuration(path):
    config = load_config(path)
    ordered = {name: one.by_frequency for name, one in config.superchannels.items()}
    exclude = {"superchannels": {"__all__": {"subchannels"}}}
    return config.model_dump(exclude=exclude), config.devices, ordered


KINDS = {
    "configuration": (CONFIGURATION, plain_configuration),
    "scenario": (SCENARIO, load_scenario),
}


@pytest.fixture(params=KINDS)
def kind(request, tmp_path):
    """A clean text, and what reads a file of its kind."""
    text, load = KINDS[request.param]

    def read(content):
        path = tmp_path / "file.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path)

    return text, read


def before_units(space):
    return lambda text: re.sub(r"(?<=\d) (?=[A-Za-z])", space, text)


def reversed_subchannels(text):
    entries = list(re.finditer(r"(?m)^ +- frequency.*\n(?: +[tr]x.*\n)*", text))
    middle = "".join(entry[0] for entry in reversed(entries))
    return text[: entries[0].start()] + middle + text[entries[-1].end() :]


def recased(change):
    words = (
        r"\b(THz|GHz|MHz|GBd|dBm?|km|s|h|live|netconf|gnmi|min|guided|true|qpsk|fiber|equalizer)\b"
    )
    return lambda text: re.sub(words, lambda match: change(match[0]), text)


SAME = {
    **{
        encoding: lambda text, encoding=encoding: text.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "UTF-16 with CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cp1252 comment": lambda text: text.replace("west end", "Zürich… Â… 5 €").encode("cp1252"),
    "Shift JIS comment": lambda text: text.replace("west end", "東京 表").encode("shift_jis"),
    "cp1252 no-break space": lambda text: before_units("\u00a0")(text).encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "Ctrl-Z": lambda text: text + "\x1a",
    "document marks": lambda text: f"---\n{text}---\n",
    "Markdown fence": lambda text: f"```yaml\n{text}```\n",
    "full-width letters": lambda text: text.replace(": min", ": \uff4din").replace("qp", "\uff51p"),
    "upper case": recased(str.upper),
    "lower case": recased(str.lower),
    "title case": recased(str.title),
    "no space": before_units(""),
    "no-break space": before_units("\u00a0"),
    "narrow no-break space": before_units("\u202f"),
    "every space no-break": lambda text: text.replace(" ", "\u00a0"),
    "unseen line ends": lambda text: re.sub(r"(?m)(?<=\w)$", "\u00a0\u200b", text),
    "GHz": lambda text: text.replace("193.1 THz", "193100 GHz"),
    "MHz": lambda text: text.replace("193.04825 THz", "193048250 MHz"),
    "THz": lambda text: text.replace("137.5 GHz", "0.1375 THz"),
    "nm": lambda text: text.replace("193.1 THz", "1552.524381 nm"),
    "any order": reversed_subchannels,
}


@pytest.mark.parametrize("variation", SAME)
def test_it_reads_the_same_as_a_clean_file(kind, variation):
    text, read = kind
    varied = SAME[variation](text)
    assert varied != text
    assert read(varied) == read(text)


def line_of(text, part):
    return text[: text.index(part)].count("\n") + 1


@pytest.mark.parametrize(
    ("old", "new", "key", "cure"),
    [
        ("width: 137.5 GHz", "width: 137.5", "width", "has no unit; add one"),
        ("width: 137.5 GHz", "width: 137,5 GHz", "width", "use a decimal point"),
        ("width: 137.5 GHz", "width: 137,500 MHz", "width", "ambiguous"),
        ("width: 137.5 GHz", "width: 137.500 MHz", "width", "thousands separator"),
        ("width: 137.5 GHz", "width: 137.5 GBd", "width", "use THz, GHz, MHz"),
        ("width: 137.5 GHz", "width: -1 GHz", "width", "greater than 0 MHz"),
        ("width: 137.5 GHz", "width:", "width", "has no value"),
        ("width: 137.5 GHz", "widht: 137.5 GHz", "widht", "did you mean 'width'"),
        ("width: 137.5 GHz", "Width: 137.5 GHz", "Width", "did you mean 'width'"),
        ("width: 137.5 GHz", "width: \u201c137.5 GHz\u201d", "width", "straight"),
        ("width: 137.5 GHz", "width: !env WIDTH", "width", "tags are not read"),
        ("roll_off: 0.1", "roll_off: 0,1", "roll_off", "decimal point"),
        ("roll_off: 0.1", "center: 193.2 THz", "center", "duplicate key, first on line"),
    ],
)
def test_a_mistake_is_named_once_with_its_place_and_cure(kind, old, new, key, cure):
    text, read = kind
    with pytest.raises(InputError) as caught:
        read(text.replace(old, new))
    place = rf".*file\.yaml:{line_of(text, old)}: (\S+\.)?{key}: "
    assert re.fullmatch(f"{place}.*{cure}.*", str(caught.value))


def test_a_decimal_comma_inside_braces_is_one_mistake(kind):
    text, read = kind
    with pytest.raises(InputError, match=r"^.*(drop|noise_figure): a comma .*decimal point.*$"):
        read(text.replace("drop: 1 dB", "drop: 1,5 dB").replace("5.5 dB", "5,5 dB"))


def test_all_mistakes_come_at_once_in_the_order_of_the_file(kind):
    text, read = kind
    spoilt = text.replace("193.1 THz", "193.1").replace("symbol_rate", "symbolrate")
    spoilt = spoilt.replace("roll_off", "width").replace("193.15175", "193,15175")
    with pytest.raises(InputError) as caught:
        read(spoilt)
    lines = [int(number) for number in re.findall(r"yaml:(\d+):", str(caught.value))]
    assert lines == [line_of(text, p) for p in ("center", "symbol_rate", "roll_off", "193.15175")]


LAUGHS = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12)
)


@pytest.mark.parametrize(
    ("extra", "limit"),
    [
        pytest.param(LAUGHS, "400000 values", id="billion laughs"),
        pytest.param(f"a: &a {'x' * 10**6}\nb: [{'*a, ' * 999}]", "400000 values", id="long text"),
        pytest.param("a: " + "[" * 10**6, "limit of 32", id="deep"),
        pytest.param("a: &a [*a]", "refers to itself", id="cycle"),
        pytest.param("#" * (5 << 20), "limit of 4096 KiB", id="huge"),
    ],
)
def test_limits_are_stated(kind, extra, limit):
    text, read = kind
    with pytest.raises(InputError, match=limit):
        read(text + extra)


def load(tmp_path, text):
    (tmp_path / "a.yaml").write_text(text)
    return load_config(tmp_path / "a.yaml")


@pytest.mark.parametrize("name", ["1/1", "010", "1:30", "no", "1e3", "0x1F", "2024-01-02", "=1+1"])
def test_a_channel_name_stays_text(tmp_path, name):
    config = load(tmp_path, CONFIGURATION.replace("OCH-1", name))
    assert config.groups["west-east"].lasers[0].port.channel == name


def test_wrong_references_come_with_the_other_mistakes(tmp_path):
    second = CONFIGURATION[CONFIGURATION.index("  west-east:") :].replace("west-east", "spare")
    text = CONFIGURATION.replace("device: east", "device: East", 1).replace("20 s", "20")
    with pytest.raises(InputError) as caught:
        load(tmp_path, text + second)
    for words in (
        ":29: superchannels.west-east.settle: '20' has no unit",
        ":35: superchannels.west-east.subchannels[0].rx.device: no device is called 'East'; "
        "did you mean 'east'?",
        "spare.subchannels[0].tx: laser west/OCH-1 is also superchannels.west-east.subchannels[0]",
    ):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    "entry",
    [
        "password: hunter2, password: hunter2",
        "password: hunter2, password_file: a",
        "pasword: hunter2",
        "password: [hunter2]",
        "password: abc,hunter2",
        "password: abc, hunter2",
        "password:hunter2",
        "password=hunter2",
        "password hunter2",
        "password: *hunter2",
        "password: &hunter2 ",
        "password: !hunter2 ",
        "password: @hunter2",
        "password: {hunter2: a}",
        "password: 'hunter2",
        'password: "\\hunter2"',
        "password: hunter2: x",
        "password: \u201chunter2\u201d",
        "host_key: hunter2",
    ],
)
def test_no_error_shows_a_secret(tmp_path, entry):
    device = f"  north: {{driver: netconf, host: a, username: b, {entry}}}\n"
    with pytest.raises(InputError, match=r"a\.yaml:\d+") as caught:
        load(tmp_path, CONFIGURATION.replace("superchannels:", f"{device}superchannels:"))
    assert "unter2" not in str(caught.value)


def test_the_manuals_example_loads(tmp_path):
    page = (ROOT / "docs/configuration.md").read_text()
    assert load(tmp_path, page.split("```")[1].removeprefix("yaml")).mode == "observe"


def test_a_thousand_superchannels_load(tmp_path):
    head, body = CONFIGURATION.split("  west-east:\n")
    blocks = (f"  sc{n}:\n{body.replace('OCH', f'OCH-{n}')}" for n in range(1000))
    assert len(load(tmp_path, head + "".join(blocks)).superchannels) == 1000


def test_a_flood_of_unknown_drivers_does_not_search_the_packages_for_each(tmp_path, monkeypatch):
    load(tmp_path, CONFIGURATION)
    monkeypatch.delattr("supertune_drivers.internal.registry.entry_points")
    flood = "".join(f"  d{n}: {{driver: x{n}}}\n" for n in range(300))
    with pytest.raises(InputError, match=r"(?s)d0.driver: no driver is called 'x0'.*200 more"):
        load(tmp_path, CONFIGURATION.replace("devices:\n", f"devices:\n{flood}"))


def test_the_installed_commands_read_and_refuse_alike(tmp_path):
    path = tmp_path / "a.yaml"
    path.write_bytes(SAME["UTF-16 with CRLF"](reversed_subchannels(CONFIGURATION)))
    planned = supertune_json("check", "-c", path)["superchannels"]["west-east"]["planned_mhz"]
    assert planned == [193_048_250, 193_082_750, 193_117_250, 193_151_750]
    for text, command in ((CONFIGURATION, ("check", "-c")), (SCENARIO, ("simulate",))):
        path.write_text(text.replace("137.5 GHz", "137.5").replace("roll_off", "rolloff"))
        errors = supertune(*command, path, expect=2).stderr.splitlines()
        assert [f"{path}:{line_of(text, 'width')}:" in errors[0], len(errors)] == [True, 2]
