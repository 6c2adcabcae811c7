"""What Sphinx would fill in: the bibliography, and the library's docstrings."""

import inspect
import pydoc
import re
from functools import cached_property

from pybtex.database import Entry, parse_file
from pybtex.richtext import Text
from pybtex.style.formatting.plain import Style

from .pages import BOOK

WORKS = parse_file(BOOK / "references.bib")


def authors(work: Entry) -> str:
    """As a citation names them: one, two, or the first "et al."."""
    names = [" ".join(p.prelast_names + p.last_names) for p in work.persons["author"]]
    short = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
    return str(Text.from_latex(short))


def bibliography() -> dict[str, str]:
    """Each work in Markdown, by its key."""
    return {x.key: x.text.render_as("markdown") for x in Style().format_bibliography(WORKS)}


def signature(thing: object) -> str:
    """A function's or a class's parameters, without their types, as the built page shows them."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return ""
    parameters = inspect.signature(thing).parameters.values()
    bare = [x.replace(annotation=x.empty) for x in parameters if x.name != "self"]
    return str(inspect.Signature(bare))


def described(name: str, thing: object) -> str:
    """An object's name, signature and docstring in Markdown, with the docstring's roles removed."""
    text = inspect.getdoc(thing) or ""
    text = re.sub(r":\w+:`~(?:\w+\.)*([^`]+)`", r"\1", text)  # a tilde asks for the last name alone
    text = re.sub(r":\w+:`([^`<]+?)(?: <[^`]+>)?`", r"\1", text)
    text = text.replace("``", "").replace("::\n", ":\n")
    return f"**`{name}{signature(thing)}`**\n\n```text\n{text}\n```"


def members(thing: object, options: dict[str, str]) -> list[str]:
    """The names that autodoc shows under a class or a module, given its options."""
    if "members" not in options:
        return []
    if options["members"]:
        return options["members"].split(", ")
    owners = inspect.getmro(thing) if "inherited-members" in options else [thing]
    home = getattr(thing, "__module__", thing.__name__)
    found = []
    for name in dict.fromkeys(name for owner in owners for name in vars(owner)):
        if name.startswith("_") or name in options.get("exclude-members", "").split(", "):
            continue
        member = getattr(thing, name, None)
        imported = inspect.ismodule(thing) and getattr(member, "__module__", None) != home
        documented = callable(member) or isinstance(member, property | cached_property)
        if documented and inspect.getdoc(member) and not imported:
            found.append(name)
    return found


def docstrings(listing: str) -> dict[str, str]:
    """Each object that an autodoc listing names, with its members, in Markdown."""
    entries = {}
    for name, lines in re.findall(r"^\.\. auto\w+:: (\S+)((?:\n +:.*)*)", listing, re.MULTILINE):
        thing = pydoc.locate(name)
        options = dict(re.findall(r":([\w-]+): *(.*)", lines))
        parts = [described(name, thing)]
        for member in members(thing, options):
            parts.append(described(f"{name.rpartition('.')[2]}.{member}", getattr(thing, member)))
        entries[name] = "\n\n".join(parts)
    return entries
