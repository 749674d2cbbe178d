"""MkDocs hooks: the notebook becomes a page, and so does each source file that a page links to.

The pages can then keep the relative links that work in a clone.
"""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[1]
_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")
_NOTEBOOK = re.compile(r"\]\(([\w-]+)\.ipynb\)")


def on_files(files, config):
    """Add the generated pages. A link to a file that does not exist fails the build."""
    linked = set()
    for page in files.documentation_pages():
        linked.update(_OUTSIDE.findall(page.content_string))
    for name in sorted(linked):
        source = (ROOT / name).read_text("utf-8")
        content = f"# `{name}`\n\n````{Path(name).suffix[1:]}\n{source}\n````\n"
        page = File.generated(
            config, _source_page(name), content=content, inclusion=InclusionLevel.NOT_IN_NAV
        )
        files.append(page)
    for notebook in [file for file in files if file.src_uri.endswith(".ipynb")]:
        cells = json.loads(notebook.content_string)["cells"]
        content = "\n\n".join(part for cell in cells for part in _as_markdown(cell))
        files.append(File.generated(config, f"{notebook.name}.md", content=content))
    return files


def on_page_markdown(markdown, page, **_):
    """Point the links at the generated pages."""
    if page.file.src_uri.startswith("source/"):
        page.meta["search"] = {"exclude": True}
        return markdown
    markdown = _OUTSIDE.sub(lambda found: f"]({_source_page(found[1])})", markdown)
    return _NOTEBOOK.sub(r"](\1.md)", markdown)


def _source_page(name):
    return posixpath.join("source", f"{name.lstrip('.')}.md")


def _as_markdown(cell):
    source = "".join(cell["source"])
    yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
    for output in cell.get("outputs", ()):
        data = output.get("data", {"text/plain": output.get("text", "")})
        if "image/png" in data:
            yield f"![The cell's figure](data:image/png;base64,{data['image/png'].strip()})"
        else:
            yield f"```text\n{''.join(data['text/plain']).rstrip()}\n```"
