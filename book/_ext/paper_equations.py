"""Print the paper's number under each of its equations, and let the search find it."""

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx


def _label(app: Sphinx, tree: nodes.document) -> None:
    for equation in list(tree.findall(nodes.math_block)):
        if text := app.config.paper_equations.get(equation.get("label")):
            # The search drops a bare number from its words, but matches whole index entries.
            anchor, number = f"equation-{equation['label']}", text.split()[1]
            words = ("equation ", "eq. ", "eq ", "eq.")
            names = [
                f"{word}{form}" for word in words for form in (number, f"({number})")
            ]
            entries = [("single", name, anchor, "main", None) for name in names]
            note = nodes.paragraph(text=text, classes=["paper-equation"])
            place = equation.parent.index(equation) + 1
            equation.parent[place:place] = [note, addnodes.index(entries=entries)]


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_config_value("paper_equations", {}, "env")
    app.connect("doctree-read", _label, priority=100)  # before the index is collected
    return {"parallel_read_safe": True}
