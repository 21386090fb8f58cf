"""Self-contained HTML pages, from templates that escape every value."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2


def write_page(path: Path, template: Path, printable: Callable[[str], str] = str, **values: Any) -> None:
    """Fill in a template that extends `page.html`. All text passes through `printable` first."""

    def finalize(value: object) -> object:
        return printable(value) if type(value) is str else round(value, 2) if type(value) is float else value

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=finalize,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    path.write_text(environment.get_template(template.name).render(values), "utf-8")
