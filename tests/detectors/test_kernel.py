"""Compiling once, in processes of their own, on a copy of the package with one small kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tickwatch.detectors import _kernel

SCRIPT = """
from tickwatch._kernel import on_first_compile
from tickwatch.twice import twice
on_first_compile(lambda: print("compiling"))
print(twice(1), twice(1.5))
"""
KERNEL = """
from tickwatch._kernel import kernel
from tickwatch.factor import factor

@kernel
def twice(x):
    return factor() * x
"""
FORMULA = """
from tickwatch._kernel import formula

@formula
def factor():
    return 2
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "tickwatch"
    folder.mkdir()
    shutil.copy(_kernel.__file__, folder)
    for name, text in {"__init__": "", "twice": KERNEL, "factor": FORMULA}.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def start(package, home):
    environment = {"PATH": os.environ["PATH"], "HOME": str(home), "TMPDIR": str(package.parent)}
    command = [sys.executable, "-B", "-c", SCRIPT]
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).split()


def test_a_changed_formula_compiles_again(package, tmp_path):
    assert start(package, tmp_path) == ["compiling", "2", "3.0"]
    (package / "factor.py").write_text(FORMULA.replace("2", "4"))
    assert start(package, tmp_path) == ["compiling", "4", "6.0"]


def test_compiles_once_where_neither_package_nor_home_can_be_written(package):
    # Not even root can make a folder where a file is.
    (package / "__pycache__").touch()
    assert start(package, os.devnull) == ["compiling", "2", "3.0"]
    assert start(package, os.devnull) == ["2", "3.0"]


def test_a_temporary_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = Path(tmp_path, f"tickwatch-kernels-{os.getuid()}")
    assert folder in list(_kernel._cache_folders())
    folder.chmod(0o777)
    assert folder not in list(_kernel._cache_folders())
