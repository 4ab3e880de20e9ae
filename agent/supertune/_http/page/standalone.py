"""A report's figures as one SVG file.

On the page they stretch to any width, and take their looks from style sheets. Editors and word
processors follow neither, so here each shape gets plain coordinates and attributes of its own.
"""

import re
from functools import cache

import lxml.html
from lxml import etree
from lxml.etree import _Element as Element

from supertune._http.page.render import STATIC

_NAMESPACE = "http://www.w3.org/2000/svg"
# In pixels. The plots are wide enough for every label that the page shows at any width.
_WIDTH, _SIDE, _LEFT, _PLOT = 920, 16, 60, 820
_LINE, _LETTER = 20, 6.3
_LOOKS = re.compile(r"(fill|stroke|font-size|font-weight|scale)[a-z-]*")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def figures_svg(report_html: str) -> str:
    report = lxml.html.document_fromstring(_NOT_IN_XML.sub("\ufffd", report_html))
    sheet, title = _Sheet(), report.findtext(".//title", "")
    sheet.write(title, size=16)
    for card in report.iterfind(".//section"):
        for part in card.iter() if card.find(".//figure") is not None else ():
            if part.tag in ("h2", "h3", "figcaption"):
                for aside in part.iterfind("small"):
                    aside.text = f"\N{MIDDLE DOT} {aside.text}"
                sheet.write(_words(part), size=15 if part.tag == "h2" else 12.5)
            elif part.get("class") == "plot":
                sheet.plot(part[0])
            elif part.get("class") == "legend" and len(part):
                sheet.legend(part.findall("span"))
    if report.find(".//figure") is None:
        sheet.write("This run has no measurement to draw.", size=12.5)
    return sheet.finish(title)


class _Sheet:
    """Is filled from the top down."""

    def __init__(self) -> None:
        self._root = etree.Element("svg", xmlns=_NAMESPACE)
        self._root.set("font-family", "Inter, Helvetica, Arial, sans-serif")
        self._y = 4.0

    def write(self, words: str, size: float) -> None:
        self._y += 2 * size
        font = {"font-size": f"{size:g}", "font-weight": "600", "fill": _colours()["ink"]}
        etree.SubElement(self._root, "text", font, x=str(_SIDE), y=f"{self._y:g}").text = words
        self._y += 6

    def plot(self, picture: Element) -> None:
        group = etree.SubElement(self._root, "g", transform=f"translate({_LEFT} {self._y:g})")
        etree.SubElement(group, "desc").text = picture.get("aria-label")
        for shape in picture:
            if "under-560" not in shape.get("class", ""):
                _copy(shape, group)
        self._y += float(picture.get("height", 0))

    def legend(self, entries: list[Element]) -> None:
        x = float(_SIDE)
        for entry in entries:
            words, key = _words(entry), entry.find(".//*[@class]")
            indent = 0 if key is None else 22
            width = indent + _LETTER * len(words)
            if x + width > _WIDTH - _SIDE:
                x, self._y = _SIDE, self._y + _LINE
            group = etree.SubElement(
                self._root, "g", transform=f"translate({x:g} {self._y + 10:g})"
            )
            if key is not None:
                _draw_key(key, group)
            etree.SubElement(group, "text", _looks("text", ""), x=str(indent), y="4").text = words
            x += width + 14
        self._y += _LINE

    def finish(self, title: str) -> str:
        size = {"width": str(_WIDTH), "height": f"{self._y + _SIDE:.0f}"}
        for name, value in {**size, "viewBox": f"0 0 {' '.join(size.values())}"}.items():
            self._root.set(name, value)
        self._root.insert(0, etree.Element("rect", size, fill="#fff"))
        self._root.insert(0, etree.Element("title"))
        self._root[0].text = title
        text = etree.tostring(self._root, encoding="unicode", pretty_print=True)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}'


def _copy(shape: Element, parent: Element) -> None:
    """An inner `svg` either places a marker, or stretches a path."""
    inner = shape[0] if shape.tag == "svg" else shape
    attributes = {str(key): _pixels(str(value)) for key, value in inner.attrib.items()}
    attributes.pop("vector-effect", None)
    attributes |= _looks(inner.tag, attributes.pop("class", ""))
    if box := shape.get("viewbox"):
        across, down = map(float, box.split()[2:])
        down /= float(next(shape.iterancestors()).get("height", 1))
        attributes["d"] = re.sub(
            r"(-?\d+),(-?\d+)",
            lambda at: f"{int(at[1]) * _PLOT / across:.1f},{int(at[2]) / down:.1f}",
            attributes["d"],
        )
    elif shape.tag == "svg":
        place = f"{_pixels(shape.get('x', ''))} {shape.get('y')}"
        attributes["transform"] = f"translate({place}) scale({attributes.pop('scale', 1)})"
    copy = etree.SubElement(parent, inner.tag, attributes)
    if inner.tag == "text":
        copy.text = _words(inner)
    elif hint := inner.findtext("title"):
        etree.SubElement(copy, "title").text = hint


def _draw_key(key: Element, parent: Element) -> None:
    style = key.get("class", "")
    if key.tag == "path":
        looks, outline = _looks("path", style), key.get("d", "")
    else:
        looks = _looks("path", style) | _looks("rect", f"{style} channel")
        outline = "M-8 0h16" if "light" in style else "M-8-5h16v10h-16z"
    place = f"translate(8 {-3.5 if 'caret' in style else 0})"
    etree.SubElement(parent, "path", {"fill": "none"} | looks, d=outline, transform=place)


def _pixels(value: str) -> str:
    return f"{float(value[:-1]) * _PLOT / 100:.1f}" if value.endswith("%") else value


def _words(element: Element) -> str:
    return " ".join("".join(map(str, element.itertext())).split())


@cache
def _looks(tag: str, style: str) -> dict[str, str]:
    """What figures.css says of such a shape, in the light theme."""
    classes, colours = set(style.split()), dict(_colours())
    colours["hue"] = next((colours[f".{one}"] for one in classes if f".{one}" in colours), "")
    looks = {}
    for (own_tag, *own_classes), declarations in _rules():
        if own_tag in ("", tag) and classes.issuperset(own_classes):
            for name, value in declarations:
                choices = [colours.get(one) for one in re.findall(r"--(\w+)", value)]
                if plain := next(filter(None, choices), None) if choices else value:
                    looks[name] = plain.removesuffix("px")
    return looks


@cache
def _rules() -> list[tuple[list[str], list[tuple[str, str]]]]:
    """The tag and classes that each applies to, and what it sets. The most specific come last."""
    rules = []
    for line in (STATIC / "figures.css").read_text(encoding="utf-8").splitlines():
        selectors, _, body = line.partition("{")
        pairs = [pair for pair in re.findall(r"([\w-]+): ([^;]+);", body) if _LOOKS.match(pair[0])]
        rules += [(one.split()[-1].split("."), pairs) for one in selectors.split(",") if pairs]
    return sorted(rules, key=lambda rule: len(rule[0]))


@cache
def _colours() -> dict[str, str]:
    """By the name of a variable, or by the class that sets the hue."""
    theme = (STATIC / "theme.css").read_text(encoding="utf-8")
    found = re.findall(r"(?:(\.\w+) \{ )?--(\w+): (?:light-dark\()?(#\w+)", theme)
    return {style or name: colour for style, name, colour in found}
