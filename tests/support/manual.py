"""Acts out a page of the manual in one folder, block by block, as its reader would.

| block | what happens |
| any, whose first line is `# name.ext` | It is saved under that name, over any earlier one. |
| `diff`, whose first line is `--- name.ext` | That file is edited; the old lines must occur once. |
| `console` | Each `$ dpcheck ...` runs. It must exit with 0, or the code in a closing `# exit N`. |
| `python` | It runs, with the names of the page's earlier ones. |
| any other (`sh`, `py`, `text`) | Nothing. |

The lines under a command are what it must print: on standard error if it exits with 2, and
otherwise on standard output. Words are compared, and not the spaces or line breaks between them.
`...` stands for any text, or none. Where no lines are shown, only the exit code counts.
"""

import linecache
import re
import shlex
from pathlib import Path

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)


def shows(shown, printed):
    """Whether `printed` is `shown`, but for white space and what `...` stands for."""
    parts = (re.escape(part.strip()) for part in " ".join(shown.split()).split("..."))
    return re.fullmatch(".*".join(parts), " ".join(printed.split())) is not None


def act_out(text, cli):
    """Follow the page `text` in the working folder; `cli(*words)` runs a command."""
    names = {"__name__": "__main__"}
    for number, (kind, body) in enumerate(BLOCK.findall(text)):
        if saved := re.match(r"# (\w+\.\w+)\n", body):
            _write(saved[1], body)
        elif kind == "diff" and (edited := re.match(r"--- (\w+\.\w+)\n", body)):
            _edit(edited[1], body[edited.end() :].splitlines())
        elif kind == "console":
            before, *rest = _COMMAND.split(body)
            assert not before, f"output without a command: {before}"
            for command, shown in zip(rest[::2], rest[1::2], strict=True):
                _run(command.replace("\\\n", " "), shown, cli)
        elif kind == "python":
            exec(compile(body, _write(f"block_{number}.py", body), "exec"), names)
        else:
            assert not _COMMAND.search(body), f"only a console block is checked: {body}"


def _write(name, text):
    path = Path(name).resolve()
    path.write_text(text, encoding="utf-8")
    linecache.clearcache()
    return path


def _edit(name, lines):
    lines = [line for line in lines if not line.startswith("+++ ")]
    old, new = ("".join(f"{line[1:]}\n" for line in lines if line[:1] != gone) for gone in "+-")
    text = Path(name).read_text(encoding="utf-8")
    assert text.count(f"\n{old}") == 1, f"{name} does not have these lines once:\n{old}"
    _write(name, text.replace(f"\n{old}", f"\n{new}"))


def _run(command, shown, cli):
    program, *words = shlex.split(command, comments=True)
    assert program == "dpcheck", f"only dpcheck's commands are run: {command}"
    stated = re.search(r"# exit (\d)$", command)
    done = cli(*words)
    told = f"$ {command}\nexited with {done.exit_code}, and printed:\n{done.output}"
    assert done.exit_code == (int(stated[1]) if stated else 0), told
    if shown.strip():
        assert shows(shown, done.stderr if done.exit_code == 2 else done.stdout), told
