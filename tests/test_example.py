import os
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest

import pymc_liebscher as pml
from pymc_liebscher.__main__ import main
from tests.helpers import reference


def test_the_example_surrounds_rs_optimum(tmp_path):
    environment = {**os.environ, "PYTHONPATH": str(Path(pml.__file__).parents[1])}
    command = [sys.executable, "-m", "pymc_liebscher", "--draws", "800"]
    run = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8"
    )
    assert run.returncode == 0, run.stderr

    lines = [line.split() for line in run.stdout.splitlines()]
    header = next(i for i, line in enumerate(lines) if line[:2] == ["mean", "sd"])
    optimum = reference("fits")["penguins: bill_length_mm, body_mass_g"]
    for name, *numbers in lines[header + 1 : header + 5]:
        mean, sd, *_ = map(float, numbers)
        assert float(numbers[lines[header].index("r_hat")]) <= 1.01
        assert name == "tau" or abs(mean - optimum[name]) < sd
    assert "No problem found" in run.stdout
    assert matplotlib.image.imread(tmp_path / "penguins.png").std() > 0


def test_a_missing_folder_is_refused_before_sampling(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--output", str(tmp_path / "absent" / "figure.png")])
    assert "does not exist" in capsys.readouterr().err
