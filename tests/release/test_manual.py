"""A program that follows the last release's manual keeps working, with the same figures.

An example that today's manual has unchanged is run by `tests/test_docs.py`, and the others here.
"""

import json
import re
from pathlib import Path

import pytest

from tests.manual import check_commands, check_program, examples_in, pages_in
from tests.marks import slow
from tests.processes import ROOT
from tests.release import record

RELEASE = Path(__file__).with_name("caa1062")
OUTPUTS = json.loads((RELEASE / "outputs.json").read_text())
TODAY = [examples_in(page) for page in pages_in(ROOT)]

UPGRADES = {
    "# 0.0038 0.030": "# 0.0028 0.030",
    "# True 17.05 18.4": "# True 17.05 19.6",
    " --what-if delivery-days=mon-fri": " --what-if delivery-days=mon-fri \\\n"
    "  --what-if demand=+20% --what-if surge=70",
}
"""What the changelog's steps make of the examples' text, and what today's manual adds to it."""

NEW_FIGURES = re.compile("pisjax (plan examples/platelets|restock|order)")
"""By the changelog, a new rule has other goals, and a plan allows for fresh years."""


def upgraded(text):
    for old, new in UPGRADES.items():
        text = text.replace(old, new)
    return text


def without_new_figures(code, quoted):
    return code, "" if NEW_FIGURES.match(code) else quoted


def changed(language):
    """The release's pages whose examples in this language today's manual lacks."""
    pages = json.loads((RELEASE / "manual.json").read_text())
    blocks = [without_new_figures(*block) for page in TODAY for block in page["bash"]]
    for name, page in pages.items():
        if language == "python":
            examples = upgraded(page["python"])
            is_kept = any(examples in other["python"] for other in TODAY)
        else:
            examples = [without_new_figures(*map(upgraded, block)) for block in page["bash"]]
            is_kept = all(block in blocks for block in examples)
        if not is_kept:
            yield pytest.param(examples, id=name)


def test_every_upgrade_is_of_an_example():
    pages = json.loads((RELEASE / "manual.json").read_text()).values()
    texts = [text for x in pages for text in (x["python"], *map("".join, x["bash"]))]
    assert [old for old in UPGRADES if not any(old in text for text in texts)] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning", "ignore::pisjax.AccuracyWarning")
@pytest.mark.parametrize("program", list(changed("python")))
def test_python_examples(program, with_examples):
    check_program(program, with_examples, in_a_process=False)


@pytest.mark.slow
@pytest.mark.parametrize("blocks", list(changed("bash")))
def test_command_examples(blocks, with_examples, pisjax):
    check_commands(blocks, with_examples, pisjax, in_a_process=False)


OWN_COMPILATION = re.compile("confidence|sizes|site|^plan|network|restock")


@pytest.mark.parametrize("name", [slow(x) if OWN_COMPILATION.search(x) else x for x in OUTPUTS])
def test_every_output_field_is_still_there(name):
    assert set(OUTPUTS[name]) <= set(record.output_fields(record.LINES[name]))
