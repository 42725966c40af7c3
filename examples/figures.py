"""Draw the README's and the docs' figures, by running their code. Run it with `make figures`."""

import argparse
import contextlib
import io
import os
import re
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the figures")
folder = parser.parse_args().output.resolve()
folder.mkdir(parents=True, exist_ok=True)
# The pages' code writes files of its own.
scratch = tempfile.TemporaryDirectory()
os.chdir(scratch.name)

for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))):
    # Each picture shows what the code before it last called `figure`, if there is any.
    text, names = page.read_text(encoding="utf-8").rpartition(".png)"), {}
    for code, picture in re.findall(
        r"```python\n(.*?)```|figures/(\w+\.png)", "".join(text[:2]), re.DOTALL
    ):
        with contextlib.redirect_stdout(io.StringIO()):
            exec(code, names)
        if picture and "figure" in names:
            names["figure"].savefig(folder / picture, dpi=110)
            print(f"Wrote {folder / picture}")

os.chdir(folder)
scratch.cleanup()
