"""Running a manual's examples, and checking what they quote.

The `python` blocks of a page are one program, and the `bash` blocks one script. A number in the
comment of a `print` is quoted from its output, and so is a `text` block after a `bash` block. What
cannot run here, as an installation or a cluster, is in `sh` and `py` blocks.
"""

import contextlib
import decimal
import io
import re
import shlex
import sys

from tests import processes

NUMBER = r"(?<![\w.])-?\d+(?:\.\d*)?(?:e[+-]?\d+)?"


def pages_in(root):
    return [root / "README.md", *sorted((root / "docs").glob("*.md"))]


def examples_in(page):
    """A page's program, and each of its `bash` blocks with the output that it quotes."""

    def blocks(language):
        pattern = rf"^```{language}\n(.*?)^```(?:\s+^```text\n(.*?)^```)?"
        return re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S)

    program = "\n".join(code for code, _ in blocks("python"))
    return {"python": program, "bash": [list(block) for block in blocks("bash")]}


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


def check_program(program, folder, in_a_process):
    """In this process, a program shares the compiled programs of the tests."""
    if in_a_process:
        output = processes.python(program, cwd=folder, MPLBACKEND="Agg", JAX_ENABLE_X64=None)
    else:
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as stream:
            exec(program, {"__name__": __name__})
        output = stream.getvalue()
    assert misquoted(program, output) == [], output


def check_commands(blocks, folder, pisjax, in_a_process):
    prelude = f'pisjax() {{ {shlex.quote(sys.executable)} -m pisjax "$@"; }}\n'
    for code, quoted in blocks:
        commands = code.replace("\\\n", "").splitlines()
        if in_a_process or not all(re.fullmatch("pisjax [^|>$#]*", x) for x in commands):
            done = processes.run(["bash", "-ec", prelude + code], cwd=folder)
            assert done.returncode == 0, done.stderr
            output = done.stdout + done.stderr
        else:
            results = [pisjax(command.removeprefix("pisjax")) for command in commands]
            assert [result.stderr for result in results if result.exit_code] == []
            output = "".join(result.stdout + result.stderr for result in results)
        lines = (" ".join(line.split()) for line in quoted.splitlines())
        missing = [line for line in lines if line not in " ".join(output.split())]
        assert missing == [], f"{missing} not in\n{output}"
