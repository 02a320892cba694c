"""Writes a page for every public name into docs/reference, and lists them on the API page."""

import inspect
import re
import shutil
from pathlib import Path

from contents import toctree
from docutils import nodes

import jaxevc

MODULES = [jaxevc, *filter(inspect.ismodule, (getattr(jaxevc, name) for name in jaxevc.__all__))]
# The other classes are results, which users do not construct.
CONSTRUCTED = {"GEV", "Table", *jaxevc.models.__all__} - {"Model"}
FOOTNOTE = "\nThe examples take the imports and the sample `maxima` from :doc:`../api`.\n"


def names_in(module):
    return [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]


def heading(text):
    return f"{text}\n{'=' * len(text)}\n\n"


def page_of(module, name):
    text = f"{heading(name)}.. currentmodule:: {module.__name__}\n\n"
    if not inspect.isclass(member := getattr(module, name)):
        return f"{text}.. autofunction:: {name}\n"
    signature = "" if name in CONSTRUCTED else "()"
    text += f".. autoclass:: {name}{signature}\n   :members:\n"
    if issubclass(member, tuple):
        return f"{text}   :exclude-members: {', '.join(member._fields)}\n"
    for base in (jaxevc.Fit, jaxevc.models.Model, jaxevc.DependenceFunction):
        if issubclass(member, base) and member is not base:
            home = "jaxevc.models" if base is jaxevc.models.Model else "jaxevc"
            return f"{text}\nIt also has every method of :class:`~{home}.{base.__name__}`.\n"
    return text


def write_pages(app):
    folder = Path(app.srcdir, "reference")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for module in MODULES:
        title, names = module.__name__, names_in(module)
        # A fit and its class differ only in case, which some file systems ignore.
        pages = [f"{title}.{name}{'-class' * name[0].isupper()}" for name in names]
        for name, page in zip(names, pages, strict=True):
            (folder / f"{page}.rst").write_text(page_of(module, name) + FOOTNOTE, "utf-8")
        lines = [
            f"{heading(title)}.. automodule:: {title}\n\n.. autosummary::\n   :nosignatures:\n"
        ]
        lines += [*(f"   {name}" for name in names), "\n.. toctree::\n   :hidden:\n"]
        lines += [f"   {page}" for page in pages]
        (folder / f"{title}.rst").write_text("\n".join(lines) + "\n", "utf-8")


def list_modules(app, name, source):
    if name == "api":
        links = [f"- [`{x.__name__}`](reference/{x.__name__}.rst): {x.__doc__}" for x in MODULES]
        source[0] = source[0].replace("<!-- modules -->", "\n".join(links))
        source[0] += toctree(f"reference/{module.__name__}" for module in MODULES)


def set_formulas_apart(app, what, name, member, options, lines):
    """Docstrings are plain text, in which a formula is a paragraph that starts with `A(w) =`."""
    paragraphs = "\n".join(lines).split("\n\n")
    for i, text in enumerate(paragraphs):
        if re.match(r"((log|1 /) )?\w+(\([\w, ]*\))? = ", text) and "`" not in text:
            paragraphs[i] = "\n   ".join([".. code-block:: text\n", *text.splitlines()]) + "\n"
        elif not text.lstrip().startswith(">>>"):
            paragraphs[i] = re.sub(r"`[^`]*`|([|*])", lambda x: "\\" * bool(x[1]) + x[0], text)
    lines[:] = "\n\n".join(paragraphs).split("\n")


def part_names_from_meanings(app, tree):
    """Sphinx writes two hyphens there, and counts on the smart quotes that we switch off."""
    for text in list(tree.findall(lambda node: isinstance(node, nodes.Text) and node == " -- ")):
        text.parent.replace(text, nodes.Text(": "))


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_modules)
    app.connect("autodoc-process-docstring", set_formulas_apart)
    app.connect("doctree-read", part_names_from_meanings)
