import subprocess
import sys

USE_MODELS = """
from tickwatch.detectors._kernel import on_first_compile
from tickwatch.service.runtime.precompile import _use_models
on_first_compile(lambda: print("compiling"))
_use_models(60_000)
_use_models(None)
"""


def test_a_second_start_compiles_nothing():
    def compiles():
        return subprocess.check_output([sys.executable, "-c", USE_MODELS], text=True)

    assert not compiles() or not compiles()
