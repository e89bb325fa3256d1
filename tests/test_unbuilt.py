import shutil
import subprocess
import sys
from pathlib import Path

import sklearn_coder


def test_importing_an_unbuilt_checkout_says_how_to_build_it(tmp_path):
    compiled = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(
        Path(sklearn_coder.__file__).parent, tmp_path / "sklearn_coder", ignore=compiled
    )
    # -S keeps out the import hook of an editable install, which would find the built kernels.
    command = [sys.executable, "-S", "-c", "import sklearn_coder"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    last_line = result.stderr.splitlines()[-1]
    assert last_line.startswith("ImportError")
    assert "not built" in last_line
    assert "pip install" in last_line
