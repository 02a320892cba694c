"""The sidebar follows the lists of links on the front page."""

import re


def toctree(pages, caption=""):
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["\n```{toctree}", *options, "", *pages, "```\n"])


def add_contents(app, name, source):
    if name == "index":
        for section in source[0].split("\n## ")[1:]:
            pages = re.findall(r"^- \[.*?\]\((.*?)\.md\)", section, re.MULTILINE)
            source[0] += toctree(pages, section.splitlines()[0]) if pages else ""


def setup(app):
    app.connect("source-read", add_contents)
