import os
import sys

import pytest

from rainscalegan.nn import backend

SWITCH = "TF_ENABLE_ONEDNN_OPTS"
ALL = {"avx2", "avx512bw", "avx512_bf16"}


@pytest.fixture
def environment(monkeypatch):
    """An empty one, on x86. With this log level, starting imports nothing."""
    monkeypatch.setattr(os, "environ", {"TF_CPP_MIN_LOG_LEVEL": "0"})
    monkeypatch.setattr(backend, "_is_x86", lambda: True)
    return os.environ


@pytest.mark.parametrize(
    ("flags", "given", "expected"),
    [({"avx2"}, {}, "1"), ({"avx"}, {}, "0"), (ALL, {SWITCH: "0"}, "0")],
)
def test_onednn_is_on_from_avx2_unless_the_user_chose(
    environment, monkeypatch, flags, given, expected
):
    monkeypatch.delitem(sys.modules, "tensorflow", raising=False)
    monkeypatch.setattr(backend, "_cpu_flags", lambda: flags)
    environment.update(given)
    with backend.starting_tensorflow():
        assert environment[SWITCH] == expected


@pytest.mark.parametrize(
    ("given", "is_on", "expected"),
    [
        ({}, True, ALL),
        ({}, False, set()),
        ({"ONEDNN_MAX_CPU_ISA": "avx2"}, True, {"avx2"}),
        ({"DNNL_MAX_CPU_ISA": "AVX512_CORE"}, True, {"avx2", "avx512bw"}),
        ({"ONEDNN_MAX_CPU_ISA": "AVX512_CORE_AMX"}, True, ALL),
    ],
)
def test_instructions_are_those_that_onednn_may_use(
    environment, monkeypatch, given, is_on, expected
):
    monkeypatch.setattr(backend, "_cpu_flags", lambda: ALL)
    monkeypatch.setattr(backend, "uses_onednn", lambda: is_on)
    environment.update(given)
    assert backend.onednn_instructions() == expected
