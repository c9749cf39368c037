import numpy as np
import pytest
import tensorflow as tf

from rainscalegan.nn import convolutions
from tests.programs import run_program


@pytest.mark.slow
def test_no_network_falls_to_a_reference_routine_with_avx2_alone(monkeypatch):
    monkeypatch.delenv("TF_ENABLE_ONEDNN_OPTS", raising=False)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setenv("ONEDNN_MAX_CPU_ISA", "AVX2")
    monkeypatch.setenv("ONEDNN_VERBOSE", "1")
    report = run_program("routines")
    if report is None:
        pytest.skip("this processor has no AVX2")
    for case, routines in report["routines"].items():
        assert any(kind == "convolution" for kind, *_ in routines), case
    slow = {
        case: [routine for routine in routines if routine[1].startswith("ref")]
        for case, routines in report["routines"].items()
    }
    assert not any(slow.values()), slow
    assert report["precision"] == "float32"


def assert_same_with_gradients(ours, stock, *shapes):
    generator = np.random.default_rng(0)
    operands = [tf.constant(generator.normal(size=shape), tf.float32) for shape in shapes]
    results = []
    for operation in (ours, stock):
        with tf.GradientTape() as tape:
            tape.watch(operands)
            output = operation(*operands)
            loss = tf.reduce_mean(output**2)
        results.append([output, *tape.gradient(loss, operands)])
    for found, expected in zip(*results, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@pytest.fixture
def avx2_alone(monkeypatch):
    monkeypatch.setattr(convolutions, "_instructions", lambda: {"avx2"})


@pytest.mark.parametrize(
    ("inputs", "kernel", "strides"),
    [
        ((1, 7, 6, 2), (4, 4, 2, 3), (2, 2)),
        ((2, 3, 6, 2), (4, 4, 2, 3), (2, 2)),
        ((1, 2, 5, 2), (4, 4, 2, 3), (1, 1)),
        ((2, 21, 14, 2), (14, 14, 2, 3), (7, 7)),
        ((1, 8, 15, 2), (14, 14, 2, 3), (7, 7)),
        ((2, 4, 7, 6, 2), (3, 3, 3, 2, 3), (2, 3, 1)),
    ],
)
def test_each_form_is_the_stock_convolution(avx2_alone, inputs, kernel, strides):
    operation = tf.nn.conv2d if len(strides) == 2 else tf.nn.conv3d
    assert_same_with_gradients(
        lambda *operands: convolutions.convolve(*operands, strides),
        lambda *operands: operation(*operands, [1, *strides, 1], "SAME"),
        inputs,
        kernel,
    )


def test_a_single_image_is_transposed_as_by_the_stock_convolution(avx2_alone):
    assert_same_with_gradients(
        lambda *operands: convolutions.convolve_transposed(*operands, stride=2),
        lambda *operands: tf.nn.conv2d_transpose(*operands, (1, 8, 12, 3), 2, "VALID"),
        (1, 3, 5, 2),
        (4, 4, 3, 2),
    )
