"""XML as a tree that remembers where each element lies, so that a copy can differ in a few values and nothing else."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from scanweld.io.files.paths import damaged


@dataclass(eq=False)
class Element:
    """`name` has no namespace prefix. `start` and `closing_tag` are positions in the bytes."""

    name: str
    attributes: dict[str, str]
    start: int
    closing_tag: int = 0
    text: str = ""
    children: list[Element] = field(default_factory=list)

    def find_all(self, name: str) -> list[Element]:
        return [child for child in self.children if child.name == name]

    def find(self, name: str) -> Element | None:
        return next(iter(self.find_all(name)), None)

    def text_of(self, name: str) -> str:
        child = self.find(name)
        return child.text.strip() if child else ""


def parse_xml(path: Path, data: bytes) -> Element:
    """The root of UTF-8 `data`. Entities, which no survey file has and which can exhaust memory, are refused."""
    parser = expat.ParserCreate("utf-8")
    open_elements = [Element("", {}, 0)]

    def start(name: str, attributes: dict[str, str]) -> None:
        element = Element(name.rpartition(":")[2], attributes, parser.CurrentByteIndex)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def end(name: str) -> None:
        open_elements.pop().closing_tag = parser.CurrentByteIndex

    def text(characters: str) -> None:
        open_elements[-1].text += characters if not open_elements[-1].children else ""

    def entity(*details: object) -> None:
        raise damaged(path, "its XML declares entities")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = text, entity
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        raise damaged(path, f"its XML is broken ({error})") from None
    return open_elements[0].children[0]
