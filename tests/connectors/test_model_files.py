import json

import pytest

from loopwright.connectors.model_files import MAX_BYTES, ModelFile, read_model
from loopwright.tuning.errors import InputError
from loopwright.tuning.models import Plant

PLANT = {"num": [2], "den": [30, 1], "delay": 4.5}


def read(tmp_path, content):
    path = tmp_path / "model.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return read_model(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("content", [PLANT, [[PLANT]], {"plant": PLANT, "rmse": 0.1}])
def test_every_shape_and_every_shells_redirection_reads_the_same(tmp_path, content, encoding):
    text = json.dumps(content, indent=2).replace("\n", "\r\n")
    assert read(tmp_path, text.encode(encoding)).plant == ((Plant([2], [30, 1], 4.5),),)


def test_a_model_keeps_its_doubts_and_its_uncertainty(tmp_path):
    warnings = [{"message": "Upset.", "spoils": True}, {"message": "Faint.", "spoils": False}]
    model = read(tmp_path, {"plant": PLANT, "models": [PLANT], "noise": 0.1, "warnings": warnings})
    assert (model.doubts, len(model.models), model.noise) == (("Upset.",), 1, (0.1,))
    assert ModelFile.from_json(model.to_json()) == model


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b" " * (MAX_BYTES + 1), "MB"),
        (PLANT | {"dealy": 3}, "dealy"),
        (PLANT | {"delay": -1}, "delay"),
        (PLANT | {"den": [0]}, "den"),
        ([[PLANT, PLANT]], "row"),
        ({"plant": PLANT, "noise": -1}, "noise"),
        ({"plant": PLANT, "models": [[[PLANT] * 2] * 2]}, "size"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_model_names_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"model\.json.*{cause}"):
        read(tmp_path, content)
