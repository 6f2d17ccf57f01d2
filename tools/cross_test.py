"""Builds the core for another platform, and runs tests on it under an emulator.

python tools/cross_test.py arm [pytest's arguments]
python tools/cross_test.py windows [pytest's arguments]

It runs on Debian 12, after `make test`, whose generated C it compiles. Its files go in build/.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
GENERATED = ROOT / "build" / "cython"
TESTS = [
    "tests/core",
    "tests/sampling/test_exact_posterior.py",
    "tests/sampling/test_forest.py",
    "tests/sampling/test_joint_distribution.py"
    "::test_each_model_preserves_the_joint_distribution[gaussian]",
    "tests/sampling/test_prior_recovery.py",
    "tests/results/test_kept_files.py",
    "tests/test_fit.py::test_threads_that_share_rows_give_the_same_draws",
]


@dataclass
class Target:
    programs: dict[str, str]  # each with the package that has it; the compiler comes first
    get_python: list[str]
    wheels: list[str]  # pip's options
    flags: list[str]
    suffix: str
    python: list[str]
    environment: dict[str, str] = field(default_factory=dict)
    drive: str = ""  # before this machine's paths; tests run in folders on another


def arm(system: Path) -> Target:
    return Target(
        {
            "aarch64-linux-gnu-gcc": "gcc-aarch64-linux-gnu",
            "qemu-aarch64": "qemu-user",
            "mmdebstrap": "mmdebstrap",
        },
        [
            *("mmdebstrap", "--quiet", "--variant=extract", "--architectures=arm64"),
            *("--include=python3,libpython3-dev,libstdc++6", "bookworm", str(system)),
        ],
        ["--python-version=3.11", *(f"--platform=manylinux_2_{v}_aarch64" for v in (17, 28))],
        ["-fPIC", f"-I{system}/usr/include/python3.11", f"-idirafter{system}/usr/include", "-lm"],
        ".so",
        ["qemu-aarch64", "-cpu", "cortex-a72", "-L", str(system), f"{system}/usr/bin/python3.11"],
    )


def windows(system: Path) -> Target:
    return Target(
        {
            "x86_64-w64-mingw32-gcc": "gcc-mingw-w64-x86-64",
            "wine": "wine",
            "micromamba": "conda-forge",
        },
        [
            *("micromamba", "create", "-qy", "-p", str(system), "--platform=win-64"),
            *("-c", "conda-forge", "python=3.11"),  # later ones ask wine 8 for what it lacks
        ],
        ["--python-version=3.11", "--platform=win_amd64"],
        [
            *(f"-I{system}/include", f"{system}/python311.dll", f"{system}/ucrtbase.dll"),
            *("-DMS_WIN64=", "-static-libgcc"),
            "-Wa,-muse-unaligned-vector-move",  # gcc does not align Windows' stack for AVX
        ],
        ".pyd",
        ["wine", f"{system}/python.exe"],
        {
            # It links to the whole disk, which setuptools would walk if it lay in the project.
            "WINEPREFIX": str(Path.home() / ".cache" / "softbart-wine"),
            "WINEPATH": f"{system}/Library/bin",
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": "ucrtbase=n,b",  # wine's own lacks functions that NumPy calls
        },
        drive="Z:",
    )


def install(target: Target, packages: Path) -> None:
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    needed += ["pytest", "hypothesis", "colorama", "tzdata"]  # pip goes by this platform's needs
    options = ["-q", "--only-binary=:all:", f"--target={packages}", *target.wheels]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *needed], check=True)


def build(target: Target, packages: Path, project: Path) -> None:
    shutil.rmtree(project, ignore_errors=True)
    for name in ("softbart", "tests"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    for name in ("conftest.py", "pyproject.toml"):
        shutil.copy(ROOT / name, project)
    path = f"{target.drive}{packages}"
    (project / "sitecustomize.py").write_text(f"import sys; sys.path.append({path!r})")
    numpy = packages / "numpy"

    def compile_module(source: Path) -> None:
        command = [
            *(next(iter(target.programs)), "-shared", "-O3", "-fno-math-errno", "-fwrapv", "-Wall"),
            *(f"-I{ROOT}/softbart/_core/kernels", f"-I{numpy}/_core/include"),
            str(GENERATED / source.relative_to(project).with_suffix(".c")),
            *(f"-L{numpy}/random/lib", f"-L{numpy}/_core/lib", "-lnpyrandom", "-lnpymath"),
            *(*target.flags, "-o", str(source.with_suffix(target.suffix))),
        ]
        subprocess.run(command, check=True)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_module, project.rglob("*.pyx")))


def main() -> None:
    targets = {"arm": arm, "windows": windows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=targets)
    args, tests = parser.parse_known_args()
    folder = ROOT / "build" / args.target
    system, packages, project = folder / "system", folder / "packages", folder / "project"
    target = targets[args.target](system)
    if missing := [f"{k} ({v})" for k, v in target.programs.items() if not shutil.which(k)]:
        sys.exit(f"Install {', '.join(missing)}.")
    folder.mkdir(parents=True, exist_ok=True)
    (Path.home() / ".cache").mkdir(exist_ok=True)
    if not system.exists():
        subprocess.run(target.get_python, check=True)
    if not packages.exists():
        install(target, packages)
    build(target, packages, project)
    environment = os.environ | target.environment | {"PYTHONPATH": f"{target.drive}{project}"}
    command = [*target.python, "-m", "pytest", "-q", *(tests or TESTS)]
    # Through pipes, since Python under wine cannot start with files as its standard streams.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=project, env=environment, bufsize=0, **pipes) as process:
        while output := process.stdout.read(4096):
            os.write(sys.stdout.fileno(), output)
    sys.exit(process.returncode)


if __name__ == "__main__":
    main()
