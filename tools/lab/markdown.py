"""MyST text as the plain Markdown that JupyterLab shows by itself."""

import re

from .appendices import WORKS, authors
from .pages import FENCE, LABEL, Directive, source_files
from .targets import EQUATION, NUMBERED, Target, paper_equations

ROLE = re.compile(r"\{([a-z:]+)\}`([^`]+)`")


def role(name: str, content: str, targets: dict[str, Target]) -> str:
    """A link, with the text that the built book gives it."""
    named = re.fullmatch(r"(.+?)\s*<(.+)>", content, re.DOTALL)
    text, label = named.groups() if named else ("", content)
    if name in ("doc", "ref", "eq", "numref"):
        return targets[label].link(text)
    if name in ("func", "class", "meth", "attr"):
        path = label.removeprefix("~")
        short = path.rpartition(".")[2] if label.startswith("~") else path
        listed = targets.get(path) or targets[path.rpartition(".")[0]]  # a member's class
        return listed.link(text or f"`{short}`")
    if name == "source":
        return f"[`{label}`]({source_files()[label]})"
    if name in ("cite:t", "cite:p"):
        form = "{} ({})" if name == "cite:t" else "{}, {}"
        works = {key: WORKS.entries[key] for key in re.split(r",\s*", content)}
        links = "; ".join(
            targets[key].link(form.format(authors(work), work.fields["year"]))
            for key, work in works.items()
        )
        return links if name == "cite:t" else f"({links})"
    raise ValueError(f"the role {{{name}}} has no form for notebooks")


def equation_end(label: str, targets: dict[str, Target]) -> str:
    """A labelled equation's last line, with its number here and any number in the paper."""
    end = f"\\tag{{{targets[label].text[1:-1]}}}\n$$"
    line = paper_equations().get(label)
    return f"{end}\n\n*{line}*\n" if line else end


def plain(text: str, targets: dict[str, Target]) -> str:
    """Text with its labels, roles, equation numbers and definition lists worked out."""
    parts = FENCE.split(text)
    for k in range(0, len(parts), 2):  # the odd ones are code
        part = LABEL.sub("", parts[k])
        part = EQUATION.sub(lambda m: equation_end(m[1], targets), part)
        part = re.sub(r"^(.+)\n: ", r"**\1** ", part, flags=re.MULTILINE)
        parts[k] = ROLE.sub(lambda m: role(m[1], m[2], targets), part)
    return "".join(parts)


def caption(number: str, text: str) -> str:
    return f"**{number}** *{text}*"


def block(found: Directive, number: str, targets: dict[str, Target]) -> str:
    """A figure with its caption, or a title and text set off as a quotation."""
    body = plain(found.body, targets)
    if found.name == "figure":
        return f"![{found.options['alt']}]({found.argument})\n\n{caption(number, body)}"
    if found.name in NUMBERED:
        title = f"{number} ({found.argument})" if found.argument else number
        if found.name == "exercise":  # its heading ends the folded solution before it
            return f"### {title}\n\n{body}"
    elif found.name in ("admonition", "note", "prf:proof"):
        title = found.argument or found.name.removeprefix("prf:").capitalize()
    else:
        raise ValueError(f"the directive {{{found.name}}} has no form for notebooks")
    # Each formula goes on one line, or JupyterLab would typeset the marks of the quotation.
    body = re.sub(r"(?s)\$\$.*?\$\$", lambda m: m[0].replace("\n", " "), body)
    return re.sub(r"(?m)^", "> ", f"**{title}**\n\n{body}")
