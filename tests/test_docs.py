"""Each page's examples run as pasted and print what they say. Its links and names hold.

The `python` blocks of a page are one program, and the `bash` blocks one script. A number in the
comment of a `print` is quoted from its output, and so is a `text` block after a `bash` block. What
cannot run here, as an installation or a cluster, is in `sh` and `py` blocks.
"""

import decimal
import re
import shlex
import shutil
import sys

import pytest

import pisjax as pj
from pisjax.cli import COMMANDS, main
from tests import processes
from tests.marks import IS_FULL
from tests.processes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"(?<![\w.])-?\d+(?:\.\d*)?(?:e[+-]?\d+)?"


def blocks(page, language):
    pattern = rf"^```{language}\n(.*?)^```(?:\s+^```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(language):
    having = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", having, ids=lambda page: page.name)


def misquoted(program, output):
    """The comments of `print` lines that the output does not bear out, in their order."""
    printed, wrong = map(float, re.findall(NUMBER, output)), []
    for comment in re.findall(r"^ *print\(.*\)  # (.*)", program, re.M):
        for quoted in map(decimal.Decimal, numbers := re.findall(NUMBER, comment)):
            half = 0.501 * 10.0 ** quoted.as_tuple().exponent
            if not any(abs(value - float(quoted)) <= half for value in printed):
                return [*wrong, comment]
        if not numbers and comment[0].isupper() and comment not in output:
            wrong.append(comment)
    return wrong


def test_a_wrong_quotation_is_caught():
    program = "print(x)  # 0.16 and 2e-05\nprint(y)  # Done\nprint(z)  # in days"
    assert misquoted(program, "0.1598 2.2e-05\nDone.") == []
    assert misquoted(program, "0.1598 2.2e-05\nFailed.") == ["Done"]
    assert misquoted(program, "0.1548 2.2e-05\nDone.") == ["0.16 and 2e-05"]


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


def is_in_a_process(page):
    """The README runs as a user runs it. The other pages share this process's compiled programs."""
    return IS_FULL or page.name == "README.md"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning", "ignore::pisjax.AccuracyWarning")
@pages_with("python")
def test_python_examples(page, folder, monkeypatch, capsys):
    program = "\n".join(code for code, _ in blocks(page, "python"))
    if is_in_a_process(page):
        output = processes.python(program, cwd=folder, MPLBACKEND="Agg", JAX_ENABLE_X64=None)
    else:
        monkeypatch.chdir(folder)
        exec(program, {"__name__": __name__})
        output = capsys.readouterr().out
    assert misquoted(program, output) == [], output


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="the examples are for bash")
@pages_with("bash")
def test_command_examples(page, folder, pisjax, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    prelude = f'pisjax() {{ {shlex.quote(sys.executable)} -m pisjax "$@"; }}\n'
    for code, quoted in blocks(page, "bash"):
        commands = code.replace("\\\n", "").splitlines()
        if is_in_a_process(page) or not all(re.fullmatch("pisjax [^|>$#]*", x) for x in commands):
            done = processes.run(["bash", "-ec", prelude + code], cwd=folder)
            assert done.returncode == 0, done.stderr
            output = done.stdout + done.stderr
        else:
            results = [pisjax(command.removeprefix("pisjax")) for command in commands]
            assert [result.stderr for result in results if result.exit_code] == []
            output = "".join(result.stdout + result.stderr for result in results)
        lines = (" ".join(line.split()) for line in quoted.splitlines())
        assert [line for line in lines if line not in " ".join(output.split())] == [], output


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
