"""Each page as a notebook: text made plain, captions shown, and solutions folded away."""

import sys
from collections.abc import Iterator
from itertools import groupby

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from ..needs import chapter_needs, outside_files
from . import optional
from .appendices import bibliography, docstrings
from .markdown import block, caption, plain
from .pages import BOOK, Page, directive, read_pages
from .targets import Target, figure, find_targets

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def fill_in(page: Page) -> dict[str, Target]:
    """Replace a bibliography or an autodoc listing by a cell for each entry, and say where."""
    cells, targets = [], {}
    for cell in page.cells:
        if not (found := directive(cell)) or found.name not in ("bibliography", "eval-rst"):
            cells.append(cell)
            continue
        entries = bibliography() if found.name == "bibliography" else docstrings(found.body)
        for k, (name, text) in enumerate(entries.items()):
            cells.append(new_markdown_cell(text, id=f"{cell.id}-{k}"))
            targets[name] = Target(name, page.name, cells[-1].id)
    page.cells = cells
    return targets


def folded(cell: NotebookNode, first_line: str) -> NotebookNode:
    """The cell under a first line, which is all that JupyterLab shows until it is clicked."""
    cell.source = f"{first_line}\n{cell.source}"
    cell.metadata = {"jupyter": {"source_hidden": True}}
    return cell


def explorer_cell(name: str, cell_id: str) -> NotebookNode:
    """A cell that shows an explorer, with its output already there."""
    if str(BOOK) not in sys.path:
        sys.path.append(str(BOOK))
    import explorer

    source = f'from IPython.display import HTML\n\nimport explorer\n\nHTML(explorer.page("{name}"))'
    output = new_output("display_data", {"text/html": explorer.page(name)})
    return folded(new_code_cell(source, id=cell_id, outputs=[output]), "# The explorer's code")


def download_cells(page: Page) -> list[NotebookNode]:
    """A cell that fetches all of a chapter's outside data, so that one error names what is missing.

    The opening page is in no part, and reads outside data only in its hidden checks.
    """
    path = BOOK / f"{page.name}.ipynb"
    names = outside_files(chapter_needs(path)) if page.part and path.exists() else []
    if not names:
        return []
    source = f"from dplqr.experiments.downloads import fetch_all\n\n_ = fetch_all({names})"
    title = "# Download this chapter's data, unless it is here already"
    return [folded(new_code_cell(source, id="download"), title)]


def code_cell(cell: NotebookNode) -> NotebookNode:
    """The cell without the built book's metadata, folded if the book folds it."""
    tags, cell.metadata = set(cell.metadata.get("tags", [])), {}
    if tags & {"hide-input", "remove-input"}:
        folded(cell, "# The code for what follows")
    if optional.TAG in tags:
        cell.source = optional.MAGIC + cell.source
    return cell


def converted(page: Page, targets: dict[str, Target]) -> Iterator[NotebookNode]:
    for cell in page.cells:
        found, target = directive(cell), targets.get(f"{page.name}#{cell.id}")
        number = target.text if target else ""
        if found and found.name == "solution-start":
            # Running a folded cell unfolds it, but the cells under a folded heading stay hidden.
            metadata = {"jp-MarkdownHeadingCollapsed": True}
            yield new_markdown_cell("#### Solution", id=cell.id, metadata=metadata)
        elif found and found.name == "explorer":
            yield explorer_cell(found.argument, cell.id)
        elif cell.cell_type == "code":
            drawn = figure(cell)
            yield code_cell(cell)
            if drawn:
                text = plain(caption(number, drawn["caption"]), targets)
                yield new_markdown_cell(text, id=f"{cell.id}-caption")
        elif not found or found.name != "solution-end":
            cell.source = block(found, number, targets) if found else plain(cell.source, targets)
            yield cell


def contents(pages: list[Page], targets: dict[str, Target]) -> str:
    """A list of all the pages, since the file browser sorts them by name."""
    lines = ["## Contents"]
    for part, chapters in groupby(pages[1:], lambda page: page.part):
        lines.append(f"\n**{part}**\n")
        lines += [
            f"{f'{x.chapter}.' if x.chapter else '-'} {targets[x.name].link()}" for x in chapters
        ]
    return "\n".join(lines)


def notebooks() -> dict[str, NotebookNode]:
    """Every page of the book, by name."""
    pages, made = read_pages(), {}
    targets = find_targets(pages)
    for page in pages:
        targets |= fill_in(page)
    for page, following in zip(pages, [*pages[1:], None], strict=True):
        try:
            cells = list(converted(page, targets))
        except KeyError as label:
            raise ValueError(f"{page.name} refers to {label}, which is not in the book") from None
        cells[1:1] = download_cells(page)
        if any(cell.source.startswith(optional.MAGIC) for cell in cells):
            cells[1:1] = optional.opening()
        if page is pages[0]:
            cells.append(new_markdown_cell(contents(pages, targets), id="contents"))
        links = [Target("Contents", pages[0].name, "contents").link()]
        links += [f"Next: {targets[following.name].link()}"] if following else []
        cells.append(new_markdown_cell(" · ".join(links), id="onward"))
        made[page.name] = new_notebook(cells=cells, metadata={"kernelspec": KERNEL})
    return made
