"""Programs that need a process of their own. Each prints what it found as one line of JSON."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def run_program(module, *arguments, namespaces=(), timeout=300):
    """Run a module of `tests.programs`, optionally with a network or mounts of its own."""
    line = [sys.executable, "-m", f"tests.programs.{module}", *map(str, arguments)]
    if namespaces:
        alone = ["unshare", "--map-root-user", *(f"--{name}" for name in namespaces)]
        if not shutil.which("unshare") or subprocess.run([*alone, "true"]).returncode:
            pytest.skip("this system gives no namespaces to users")
        line = alone + line
    result = subprocess.run(
        line, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=timeout
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return json.loads(result.stdout.splitlines()[-1])
