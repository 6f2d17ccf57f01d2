"""Installs the package in a new virtual environment, and runs the README's example there.

python tools/check_install.py wheel    a wheel built from the sdist
python tools/check_install.py git      git+file:// of this repository
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOME_TESTS = ["tests/core/test_latent.py", "tests/formula/test_like_r.py", "tests/test_project.py"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=["wheel", "git"])
    source = parser.parse_args().source
    example = re.findall(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL
    )[0]
    with tempfile.TemporaryDirectory() as folder:
        package = f"git+{ROOT.as_uri()}"
        if source == "wheel":  # build makes the sdist, and then the wheel from it
            command = [sys.executable, "-m", "build", "--outdir", folder, str(ROOT)]
            subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL)
            package = str(next(Path(folder).glob("*.whl")))
        venv.create(Path(folder, "env"), with_pip=True)
        python = str(Path(folder, "env", "Scripts" if os.name == "nt" else "bin", "python"))
        subprocess.run([python, "-m", "pip", "install", "-q", package], check=True)
        subprocess.run([python, "-I", "-c", example], check=True, cwd=folder)
        if source == "wheel":
            with tarfile.open(next(Path(folder).glob("*.tar.gz"))) as sdist:
                sdist.extractall(folder, filter="data")
            tests = next(Path(folder).glob("softbart-*/"))
            shutil.rmtree(tests / "softbart")  # so that they test the installed package
            subprocess.run(
                [python, "-m", "pip", "install", "-q", "pytest", "hypothesis"], check=True
            )
            subprocess.run([python, "-m", "pytest", "-q", *SOME_TESTS], check=True, cwd=tests)


if __name__ == "__main__":
    main()
