"""Runs the notebooks, and the `python` and `sh` blocks of the README and of each page of the manual.

A page's blocks run in order, in one empty folder. `--write` stores the notebooks' output.
"""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent


def run_page(page: Path, folder: str) -> None:
    script = []
    for language, code in re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8")):
        script.append(
            code if language == "python" else f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)"
        )
    if script:
        (file := Path(folder) / "page.py").write_text("\n".join(script), encoding="utf-8")
        environment = os.environ | {"MPLBACKEND": "Agg"}
        run = subprocess.run([sys.executable, file], cwd=folder, env=environment, capture_output=True, text=True)
        if run.returncode:
            raise RuntimeError(run.stderr[-3000:])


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
