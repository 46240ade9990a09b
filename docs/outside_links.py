"""A hook for mkdocs: bring files from outside docs/, such as pictures in results/, into the site.

Pages link to them by their real paths, so that the links also work in the plain Markdown.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
TOP_PAGES = ("CHANGELOG.md", "CONTRIBUTING.md")
LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")


def _place(path: Path) -> Path:
    """Where a file of the repository lies in the site."""
    return path.relative_to(DOCS if path.is_relative_to(DOCS) else ROOT)


def _source(file: File) -> Path:
    return (ROOT if file.src_uri in TOP_PAGES else DOCS) / file.src_uri


def on_files(files, config):
    def add(path: Path) -> None:
        uri = _place(path).as_posix()
        if path.is_file() and files.get_file_from_path(uri) is None:
            files.append(File.generated(config, uri, abs_src_path=str(path)))

    for name in TOP_PAGES:
        add(ROOT / name)
    for page in files.documentation_pages():
        for link in LINK.findall(page.content_string):
            add((_source(page).parent / link).resolve())
    return files


def on_page_markdown(markdown, page, config, files):
    source = _source(page.file)

    def moved(link: re.Match) -> str:
        target = (source.parent / link[0]).resolve()
        if not target.is_file():
            return link[0]  # mkdocs reports it
        return Path(os.path.relpath(_place(target), _place(source).parent)).as_posix()

    return LINK.sub(moved, markdown)
