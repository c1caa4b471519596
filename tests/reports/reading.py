"""A page as its reader sees it."""

import base64
from html.parser import HTMLParser

import qnfast as qn


class Read(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self.texts = path.read_text(encoding="utf-8"), [], {}
        self.tables, self.pictures, self._kind = {}, [], None
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self._kind = dict(attributes).get("class") if tag == "p" else tag
        self.texts.setdefault(self._kind, []).append("")
        if tag == "tr":
            self._row = []
            self.tables.setdefault(self.texts["h2"][-1], []).append(self._row)
        if tag == "img":
            self.pictures.append(base64.b64decode(dict(attributes)["src"].partition(",")[2]).decode())

    def handle_endtag(self, tag):
        if tag in ("th", "td"):
            self._row.append(self.texts[tag][-1])
        self._kind = "outside"

    def handle_data(self, data):
        self.texts.setdefault(self._kind, [""])[-1] += data.replace("\N{NO-BREAK SPACE}", " ")

    @property
    def answer(self):
        return self.texts["answer"][0]

    @property
    def cautions(self):
        return " ".join(self.texts.get("caution", ()))

    @property
    def settings(self):
        return dict(zip(self.texts["dt"], self.texts["dd"]))

    def row(self, heading, name):
        (table,) = (rows for each, rows in self.tables.items() if each.startswith(heading))
        return next(cells for first, *cells in table if first.startswith(name))


def page_for(result, folder):
    qn.report(result, folder / "page.html")
    return Read(folder / "page.html")


def figure(cell):
    """Its value, and its half-width or 0."""
    value, _, width = cell.replace("−", "-").replace(",", "").partition("±")
    return float(value), float(width or 0)
