"""Programs written against a release keep working, and the results that it stored keep opening."""

import json

import arviz as az
import pytest

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.promises.record import FOLDER, MODELS, answers, signatures

BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
CATCH_ALL = ("VAR_POSITIONAL", "VAR_KEYWORD")


def label(path):
    return f"{path.parent.name}-{path.stem}"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*/signatures.json")), ids=label)
def test_every_released_call_still_binds_as_it_did(path):
    current = signatures()
    for name, released in json.loads(path.read_text()).items():
        now = {parameter: (kind, default) for parameter, kind, default in current[name]}
        for position, (parameter, kind, default) in enumerate(released):
            assert parameter in now, (name, parameter)
            if kind in BY_POSITION:
                assert current[name][position][:2] == [parameter, kind], (name, parameter)
            assert default in (None, now.pop(parameter)[1]), (name, parameter)
        required = [
            p for p, (kind, default) in now.items() if not default and kind not in CATCH_ALL
        ]
        assert not required, name


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*/*.nc")), ids=label)
def test_a_stored_result_opens_whole_and_gives_the_same_answers(path):
    kind, record = path.stem.split("-")[0], json.loads(path.with_suffix(".json").read_text())
    idata, model = az.from_netcdf(path), MODELS[kind]()
    for group, names in record["contents"].items():
        assert sorted(idata[group].data_vars) == names
    for name, answer in answers(kind, idata, model).items():
        assert_allclose(answer, record["answers"][name], rtol=1e-7, err_msg=name)
    if kind in ("smc", "rejection", "learned"):
        assert "draws in" in pml.check_abc(idata, model=model).summary
