"""A small file that would take gigabytes to read is refused first."""

import io
import json
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest

import dplqr
from dplqr.cli.toml_files import read_toml
from dplqr.formats.arrays import read_arrays

STORED = Path(__file__).parent / "stored"
EXCESSES = {
    "dotted": ("a." * 3000 + "a = 1", "line 2 has a key of over 10 parts"),
    "quoted": ("""'a' . "\\"." .\t""" * 6 + "a = 1", "line 2 has a key of over 10 parts"),
    "heading": ("[" + "a." * 10 + "a]", "line 2 has a key of over 10 parts"),
    "inline": ("x = {" + "1." * 10 + "1 = 1}", "line 2 has a key of over 10 parts"),
    "number": ("x = 0." + "1" * 1001, "line 2 has a number or a word of over 1,000"),
    "tables": ("".join(f"[k{k}]\n" for k in range(50_000)), "is 50,001; the limit is 50,000"),
}


@pytest.mark.parametrize("kind", EXCESSES)
def test_toml_that_would_swamp_the_parser(kind, tmp_path):
    text, message = EXCESSES[kind]
    (tmp_path / "a.toml").write_text(f"budget = 1\n{text}")
    with pytest.raises(ValueError, match=message):
        read_toml(tmp_path / "a.toml")


def test_a_large_matrix_on_one_line_is_read(tmp_path):
    matrix = np.random.default_rng(0).normal(size=(150, 150)).tolist()
    (tmp_path / "a.toml").write_text(f"# {'.' * 80}\nsystem.Q = {matrix}\nfile = '../a.b.csv.gz'")
    assert read_toml(tmp_path / "a.toml") == {"system": {"Q": matrix}, "file": "../a.b.csv.gz"}


def npy(header):
    return b"\x93NUMPY\x01\x00" + len(header).to_bytes(2, "little") + header.encode()


def claiming(shape, kind="<f8"):
    return npy(str({"descr": kind, "fortran_order": False, "shape": shape}))


DAMAGED = {
    "vast": claiming((10**12,)),
    "past any integer": claiming((-(10**30),)),
    "empty but vast": claiming((0, 10**10)),
    "vast items": claiming((1,), "|S2000000000"),
    "items of no size": claiming((10**12,), "|V0"),
    "unclosed header": npy("{'shape': (("),
    "deep header": npy("-" * 9000 + "1"),
    "no array": b"text",
}


@pytest.mark.parametrize("kind", DAMAGED)
def test_a_damaged_array(kind):
    with ZipFile(io.BytesIO(), "w") as archive:
        archive.writestr("a0.npy", DAMAGED[kind])
        with pytest.raises(ValueError, match="it is damaged"):
            read_arrays(archive, 10**9)


@pytest.mark.parametrize("path", sorted(STORED.rglob("*.npz")))
def test_sound_arrays_are_those_that_numpy_reads(path):
    with ZipFile(path) as archive, np.load(path) as wanted:
        np.testing.assert_equal(read_arrays(archive, 10**9), dict(wanted))
        with pytest.raises(ValueError, match="the limit is 100"):
            read_arrays(archive, 100)


@pytest.mark.parametrize("shape", [[10**12], [10**6, 10**6], [0, 10**12], [10**18, 10**18, 0]])
@pytest.mark.parametrize("key", ["psi", "mean", "covariance", "ridges", "coded"])
def test_a_plan_whose_array_claims_a_vast_shape(key, shape, tmp_path):
    content = json.loads((STORED / "edb91eb" / "plan.json").read_text())
    content["model"][key] = {"shape": shape, "base64": ""}
    (tmp_path / "plan.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="is not a usable plan"):
        dplqr.Plan.load(tmp_path / "plan.json")
