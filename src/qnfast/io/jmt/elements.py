"""JMT's XML, and the values in it."""

import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException, ElementTree

from ...errors import ModelError
from ...model.keys import to_number
from ..syntax import DEEPEST, too_deep
from ..text import choose_encoding, decode, is_utf8

_CHUNK = 2**16


class _ShallowBuilder(TreeBuilder):
    depth = 0

    def start(self, tag: Any, attributes: Any) -> Element:
        self.depth += 1
        if self.depth > DEEPEST:
            raise too_deep()
        return super().start(tag, attributes)

    def end(self, tag: Any) -> Element:
        self.depth -= 1
        return super().end(tag)


def parse(data: bytes, encoding: str | None) -> Element:
    declared = re.match(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w.-]+)", data)
    # An editor may have saved it as UTF-8 under the old declaration.
    if declared and not encoding and not is_utf8(data) and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    text, parser = (
        decode(data, choose_encoding(data, encoding)).lstrip(),
        ElementTree.XMLParser(target=_ShallowBuilder()),
    )
    try:
        for start in range(0, len(text), _CHUNK):
            parser.feed(text[start : start + _CHUNK])
        root = parser.close()
    except DefusedXmlException:
        raise ModelError("the file declares XML entities, which are refused") from None
    except (ParseError, UnicodeError) as error:
        raise ModelError(f"not valid XML: {error}") from None
    model = root if root.tag == "sim" else root.find("sim")
    if model is None:
        raise ModelError("not a JMT simulation model: it has no <sim> element")
    return model


def first_child(parameter: Element) -> Element:
    child = parameter.find("subParameter")
    if child is None:
        raise ModelError(f"the parameter {parameter.get('name')!r} is empty")
    return child


def entries_by_class(parameter: Element) -> dict[str, Element]:
    """Each follows a <refClass> that names its class."""
    children = list(parameter)
    return {(tag.text or "").strip(): entry for tag, entry in zip(children, children[1:]) if tag.tag == "refClass"}


def entry_for(parameter: Element, name: str) -> Element:
    if not (entries := entries_by_class(parameter)):
        return parameter
    own = Element(parameter.tag, parameter.attrib)
    own.extend([entries[name]] if name in entries else [])
    return own


def class_name(element: Element) -> str:
    return element.get("classPath", "").rpartition(".")[2]


def in_words(name: str) -> str:
    """A Java name as JMT's own window would put it."""
    name = re.sub("Routing|Strateg(?:y|ies)|Distr$", "", name) or name
    return " ".join(
        word if word.isupper() else word.lower() for word in re.findall("[A-Z0-9]+(?![a-z])|[A-Z]?[a-z]+", name)
    )


def values_in(element: Element) -> list[str]:
    return [(value.text or "").strip() for value in element.iter("value")]


def number_in(element: Element, name: str | None = None) -> float:
    text = element.findtext(f"*[@name='{name}']/value" if name else "value")
    try:
        return to_number(text or "")
    except ValueError:
        raise ModelError(f"the parameter {name or element.get('name')!r} is {text!r}, not a number") from None
