"""Run the tutorials, and write what they print and draw into them: `python docs/make_tutorials.py [PAGE]...`."""

import re
import shutil
import sys
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

FOLDER = Path(__file__).with_name("tutorials")
EXAMPLE = re.compile(r"^(```python\n(.*?)^```\n)(?:\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def run(page: Path, names: dict[str, object]) -> str:
    """The page, with what each example prints after it. Their variables are left in `names`."""

    def with_output(example: re.Match[str]) -> str:
        with redirect_stdout(StringIO()) as printed:
            exec(compile(example[2], page.name, "exec"), names)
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
