"""The role {source}`dplqr.paper.lqr`, which links to the page that viewcode writes for a module."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxRole
from sphinx.util.osutil import relative_uri


class SourceRole(SphinxRole):
    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        page = "_modules/" + self.text.replace(".", "/")
        address = relative_uri(f"{self.env.docname}.html", f"{page}.html")
        name = nodes.literal(text=self.text)
        return [nodes.reference("", "", name, refuri=address, internal=True)], []


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_role("source", SourceRole())
    return {"parallel_read_safe": True}
