"""Resumable repetitions and Markdown output for the studies."""

import json
from pathlib import Path

import numpy as np

CACHE = Path(__file__).parent / "cache"


def repeat(study, count, run):
    """Return [run(0), ..., run(count - 1)], computing only those that are not cached.

    ``run`` seeds itself from its index and returns a dict of numbers or arrays. ``study`` names the
    cache file, so it must say everything that the results depend on. Delete the file to start over.
    """
    CACHE.mkdir(exist_ok=True)
    path = CACHE / f"{study}.json"
    results = json.loads(path.read_text()) if path.exists() else []
    for index in range(len(results), count):
        results.append({name: np.asarray(value).tolist() for name, value in run(index).items()})
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(results))
        draft.replace(path)
    return results[:count]


def markdown_table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
