"""What the tests of figures and reports share: awkward names, and readers of figures and pages."""

import base64
import functools
import io
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import networkx as nx

import gridsync as gs

# Each name as typed, and as a reader is to see it.
NAMES = {
    "<script>x()</script>": "<script>x()</script>",
    "$a_b$ \\$ {c": "$a_b$ \\$ {c",
    "[bold]b[/] :zap:": "[bold]b[/] :zap:",
    "=1+1": "=1+1",
    "_北京 *|* &amp;": "_北京 *|* &amp;",
    "e\x1b[2J\u202e": "e\\x1b[2J\\u202e",
}


@functools.cache
def awkward_grid():
    """A chain whose first node, the one with the script for a name, is the one that separates."""
    chain = nx.path_graph(NAMES)
    chain.name = "</title><b>$1 & $2"
    nx.set_node_attributes(chain, dict(zip(NAMES, [0.5, -0.1, -0.1, -0.1, -0.1, -0.1], strict=True)), "p")
    return gs.from_networkx(chain)


def texts_of(figure):
    """The text of a figure as it is drawn."""
    drawing = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawing, format="svg")
    return _svg_texts(drawing.getvalue())


def _svg_texts(svg):
    nodes = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return ["".join(node.itertext()).lstrip("\u200b") for node in nodes]


class Page(HTMLParser):
    """A page's `tags`, its visible `text`, the rows of its `tables` and the text of its `pictures`."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.text, self.tables, self.pictures, self._inside = [], "", [], [], None
        self.feed(source)
        self.close()

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        given = dict(attributes)
        self._inside = given.get("type", tag) if tag in ("script", "style") else None
        if tag == "img":
            kind, _, data = given["src"].partition(";base64,")
            self.pictures.append(_svg_texts(base64.b64decode(data)) if "svg" in kind else [])

    def handle_endtag(self, tag):
        self._inside = None

    def handle_data(self, data):
        if self._inside == "application/json":
            self.tables.append(json.loads(data))
        elif self._inside is None:
            self.text += data


def page_of(result, folder, **options):
    gs.write_report(result, folder / "report.html", **options)
    return Page((folder / "report.html").read_text(encoding="utf-8"))
