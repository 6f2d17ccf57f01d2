#!/usr/bin/env bash
# Builds a copy of the package with AddressSanitizer and UBSan, and runs the core's tests on it.
set -euo pipefail
python=$PWD/.venv/bin/python
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
git ls-files -z | xargs -0 cp --parents -t "$copy"
cd "$copy"

flags="-fsanitize=address,undefined -fno-sanitize-recover=all -fno-wrapv -fno-omit-frame-pointer"
CC=gcc CFLAGS=$flags LDFLAGS=$flags "$python" setup.py -q build_ext --inplace

# Python itself does not free everything at exit, so leaks are not reported.
export LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
export ASAN_OPTIONS=detect_leaks=0
"$python" -c "import softbart._core.kernels.dispatch as k; assert k.__file__.startswith('$copy')"
"$python" -m pytest -q --capture=sys tests/core tests/sampling/test_forest.py tests/results/test_storage.py \
    tests/results/test_dependence.py tests/results/test_importance.py tests/test_fit.py -k "not (friedman or grouping or new_process or notebook or shap)"
