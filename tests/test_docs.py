"""Each page's examples run as pasted and print what they say. Its links and names hold."""

import re
import shutil

import pytest

import pisjax as pj
from pisjax.cli import COMMANDS, main
from tests.manual import check_commands, check_program, examples_in, misquoted, pages_in
from tests.marks import IS_FULL
from tests.processes import ROOT

PAGES = pages_in(ROOT)


def pages_with(language):
    having = [page for page in PAGES if examples_in(page)[language]]
    return pytest.mark.parametrize("page", having, ids=lambda page: page.name)


def test_a_wrong_quotation_is_caught():
    program = "print(x)  # 0.16 and 2e-05\nprint(y)  # Done\nprint(z)  # in days"
    assert misquoted(program, "0.1598 2.2e-05\nDone.") == []
    assert misquoted(program, "0.1598 2.2e-05\nFailed.") == ["Done"]
    assert misquoted(program, "0.1548 2.2e-05\nDone.") == ["0.16 and 2e-05"]


def is_in_a_process(page):
    """The README runs as a user runs it. The other pages share this process's compiled programs."""
    return IS_FULL or page.name == "README.md"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning", "ignore::pisjax.AccuracyWarning")
@pages_with("python")
def test_python_examples(page, with_examples):
    check_program(examples_in(page)["python"], with_examples, is_in_a_process(page))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="the examples are for bash")
@pages_with("bash")
def test_command_examples(page, with_examples, pisjax):
    check_commands(examples_in(page)["bash"], with_examples, pisjax, is_in_a_process(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_names_every_export():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    inner = [name for export in pj.__all__ for name in getattr(getattr(pj, export), "__all__", ())]
    assert [name for name in pj.__all__ + inner if not re.search(rf"[`.]{name}\b", text)] == []


def test_the_manual_names_every_flag():
    text = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    flags = {
        flag for name in COMMANDS for p in main.get_command(None, name).params for flag in p.opts
    }
    assert [f for f in flags if f.startswith("--") and not re.search(rf"{f}(?![\w-])", text)] == []
