import numpy as np
import scipy.special
import tensorflow as tf

from rainscalegan.models.rcan.networks import AttentionBlock, ChannelAttentionNetwork


def test_a_block_weights_each_channel_by_its_mean():
    block = AttentionBlock(8, 2)
    features = np.random.default_rng(0).normal(size=(2, 5, 6, 8)).astype("float32")
    found = block(features).numpy()
    change = block.second(block.first(features)).numpy()
    (down, down_bias), (up, up_bias) = block.narrow.get_weights(), block.widen.get_weights()
    narrowed = np.maximum(change.mean(axis=(1, 2)) @ down + down_bias, 0)
    weights = scipy.special.expit(narrowed @ up + up_bias)
    np.testing.assert_allclose(found, features + change * weights[:, None, None], atol=1e-5)


def test_it_sees_only_the_means_of_4_by_4_cells_of_any_grid():
    network = ChannelAttentionNetwork(
        width=4, groups=1, depth=1, reduction=2, from_interpolation=False
    )
    fields = np.random.default_rng(0).random((1, 9, 14, 1), "float32")
    swapped = fields[:, [1, 0, *range(2, 9)]]
    assert network(fields).shape == fields.shape
    np.testing.assert_allclose(network(tf.constant(swapped)), network(fields), atol=1e-8)
    assert not np.allclose(network(2 * fields), network(fields), atol=1e-8)
