"""Run the tutorials, and write what they print and draw into them: `python docs/make_tutorials.py [PAGE]...`."""

import re
import shlex
import shutil
import sys
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from slr_jax.cli.main import main as slr

FOLDER = Path(__file__).with_name("tutorials")
EXAMPLE = re.compile(r"^(```(python|console)\n(.*?)^```\n)(?:\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def run(page: Path, names: dict[str, object]) -> str:
    """The page, with what each Python example prints after it. Their variables are left in `names`."""

    def with_output(example: re.Match[str]) -> str:
        if example[2] == "console":
            for command in example[3].splitlines():
                if slr(shlex.split(command)[1:]):
                    raise RuntimeError(f"{command} failed")
            return example[1]
        with redirect_stdout(StringIO()) as printed:
            exec(compile(example[3], page.name, "exec"), names)
        lines = "\n".join(line.rstrip() for line in printed.getvalue().splitlines())
        return example[1] + (f"\n```text\n{lines}\n```\n" if lines else "")

    return EXAMPLE.sub(with_output, page.read_text(encoding="utf-8"))


def main(pages: list[Path]) -> None:
    for page in pages:
        with TemporaryDirectory() as scratch, chdir(scratch):
            shutil.copytree(FOLDER.parents[1] / "examples", "examples")
            page.write_text(run(page, {}), encoding="utf-8")
            for picture in Path().glob("*.png"):
                shutil.copy(picture, page.parent)


if __name__ == "__main__":
    main([Path(name).resolve() for name in sys.argv[1:]] or sorted(FOLDER.resolve().glob("*.md")))
