"""Repairs to the pages that the pinned Jupyter Book and its theme write."""

from typing import Any

from sphinx.application import Sphinx


def _repair(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any
) -> None:
    # A search field here brings a second, hidden header, whose menu button steals the click
    # handler of the visible one.
    context["theme_navbar_persistent"] = []
    # Thebe is not used, but is loaded twice, which is a script error.
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes.get('body')}".lower()
    ]
    # Binder opens the notebooks that postBuild writes for JupyterLab, not the book's sources.
    for group in context.get("header_buttons", []):
        for button in group.get("buttons", []):
            if "url" in button:
                button["url"] = button["url"].replace(
                    "=lab/tree/book/", "=lab/tree/notebooks/"
                )
        # The download is the readers' notebooks too, with what they import.
        if group.get("label") == "download-buttons":
            archive = {
                "type": "link",
                "url": context["pathto"]("dplqr-notebooks.zip", 1),
                "text": "Notebooks (.zip)",
                "icon": "fas fa-file-zipper",
                "tooltip": "This chapter and the others, with all that they need to run",
                "label": "download-notebooks-button",
            }
            group["buttons"] = [archive, group["buttons"][-1]]  # the last one prints


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("html-page-context", _repair, priority=900)
    return {"parallel_read_safe": True}
