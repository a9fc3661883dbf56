"""The template `page.html`, set up so that a user's text stays text."""

import functools
import importlib.resources
from typing import TYPE_CHECKING

from pisjax._support.text import one_line

if TYPE_CHECKING:
    from jinja2 import Template


@functools.cache
def page_template() -> "Template":
    """The page's template. All that it prints is escaped, with control characters spelled out."""
    import jinja2
    from markupsafe import Markup

    def escaped(value: object) -> Markup:
        if isinstance(value, Markup):
            return value
        return Markup("<br>").join(map(one_line, str(value).split("\n")))

    files = importlib.resources.files(__package__)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: files.joinpath(name).read_text("utf-8")),
        autoescape=True,
        finalize=escaped,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    style = Markup(files.joinpath("style.css").read_text("utf-8"))
    return environment.get_template("page.html", globals={"style": style})
