"""A released import path. The class is `rainscalegan.WassersteinGan`."""

from rainscalegan.gan.wasserstein import WassersteinGan

__all__ = ["WassersteinGan"]
