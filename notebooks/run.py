"""Run the notebooks: ``python notebooks/run.py [--quick] [NAME ...]``."""

import argparse
import os
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parent


def run(path: Path, save: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        kernel_name="python3",
        record_timing=False,
        store_widget_state=False,
        coalesce_streams=True,
    )
    client.execute(cwd=FOLDER)
    if save:
        nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description="Run the notebooks and store their outputs.")
    parser.add_argument("names", nargs="*", help="beginnings of file names, such as 03")
    parser.add_argument("--quick", action="store_true", help="take fewer draws and store nothing")
    options = parser.parse_args()
    if options.quick:
        os.environ["PYMC_LIEBSCHER_QUICK"] = "1"
    for name in options.names or [""]:
        paths = sorted(FOLDER.glob(f"{Path(name).stem}*.ipynb"))
        if not paths:
            parser.error(f"no notebook in {FOLDER} starts with {name!r}")
        for path in paths:
            start = time.perf_counter()
            run(path, save=not options.quick)
            print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
