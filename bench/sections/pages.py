"""Markdown, and the blocks of the pages that hold it."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]

Blocks = dict[str, str]
"""By name. A page has each between `<!-- figures: NAME -->` and `<!-- end -->`."""


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])


def paragraph(text: str) -> str:
    # A line that started with "-12 %" would look like an item of a list.
    lines = textwrap.fill(re.sub(r" (?=[-+]\d|%)", "\0", text), 120, break_on_hyphens=False, break_long_words=False)
    return lines.replace("\0", " ")


def block(*parts: str) -> str:
    return "\n\n".join(parts)


def write(blocks: Blocks) -> None:
    """Replaces all of the blocks, or none."""
    texts = {page: page.read_text() for page in PAGES}
    for name, content in blocks.items():
        marker = f"<!-- figures: {name} -->\n"
        page = next((page for page in PAGES if marker in texts[page]), None)
        if not page:
            raise SystemExit(f"no page has the line {marker}")
        before, _, rest = texts[page].partition(marker)
        _, end, after = rest.partition("<!-- end -->")
        if not end:
            raise SystemExit(f"{page} has no <!-- end --> after {marker}")
        texts[page] = f"{before}{marker}\n{content}\n\n{end}{after}"
    for page, text in texts.items():
        page.write_text(text)
