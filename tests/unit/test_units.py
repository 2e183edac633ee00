"""Runs each cmocka program, as built, under ASan and UBSan, and if it has threads under TSan."""

import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BUILD = Path(os.environ.get("EPC_BUILD", ROOT / "build")).resolve()
NAMES = sorted(path.stem for path in ROOT.glob("tests/unit/test_*.c"))


@pytest.mark.parametrize("name, flavour", [
    (name, flavour) for name in NAMES for flavour in ("plain", "sanitized", "threads")
    if flavour != "threads" or name.endswith("_threads")])
def test_unit(name, flavour):
    folder = BUILD if flavour == "plain" else BUILD / flavour
    result = subprocess.run([folder / "tests/unit" / name], cwd=ROOT, stdin=subprocess.DEVNULL,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=600)
    output = result.stdout.decode(errors="replace")
    assert result.returncode == 0 and "[  PASSED  ]" in output, output
    if "[  SKIPPED ]" in output:
        pytest.skip(output)
