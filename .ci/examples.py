"""Runs the notebooks, and the `python` and `sh` blocks of the README and of each page of the manual.

A page's blocks run in order, in one empty folder. `--write` stores the notebooks' output. In a page it fills each
`text` block that directly follows code with what that printed, and keeps the figures that the page shows.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent


BLOCK = re.compile(r"(?ms)^```(python|sh)\n(.*?)^```(\n\n```text\n.*?^```)?")
END = "\f"  # printed after each block


def run_page(page: Path, folder: str) -> None:
    text, script = page.read_text(encoding="utf-8"), []
    for language, code, _ in BLOCK.findall(text):
        in_shell = f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)"
        script += [code if language == "python" else in_shell, f"print(end={END!r}, flush=True)"]
    if not script:
        return
    (file := Path(folder) / "page.py").write_text("\n".join(script), encoding="utf-8")
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    run = subprocess.run([sys.executable, file], cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    if run.returncode:
        raise RuntimeError(run.stderr[-3000:])
    if "--write" in sys.argv:
        outputs = iter(run.stdout.split(END))
        page.write_text(BLOCK.sub(lambda block: with_output(block, next(outputs)), text), encoding="utf-8")
        for image in re.findall(r"!\[.*?\]\((.+?)\)", text):
            shutil.copyfile(Path(folder) / Path(image).name, page.parent / image)


def with_output(block: re.Match[str], printed: str) -> str:
    lines = "\n".join(line.rstrip() for line in printed.strip("\n").splitlines())
    return f"```{block[1]}\n{block[2]}```" + (f"\n\n```text\n{lines}\n```" if block[3] else "")


def run_notebook(path: Path, folder: str) -> None:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, record_timing=False, resources={"metadata": {"path": folder}}).execute()
    if "--write" in sys.argv:
        for cell in notebook.cells:  # progress bars, and warnings that name local files
            if cell.cell_type == "code":
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)


def passes(path: Path) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        try:
            (run_notebook if path.suffix == ".ipynb" else run_page)(path, folder)
        except Exception as error:
            print(f"FAIL {path.name}\n{str(error)[-3000:]}", flush=True)
            return False
    print(f"ok   {path.name}", flush=True)
    return True


named = [Path(argument) for argument in sys.argv[1:] if argument != "--write"]
everything = [*sorted(ROOT.glob("notebooks/*.ipynb")), ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
with ThreadPoolExecutor(2) as pool:
    sys.exit(not all(list(pool.map(passes, named or everything))))
