"""An old import path of `rainscalegan.WassersteinGan`, kept for compatibility."""

from rainscalegan.gan.wasserstein import WassersteinGan

__all__ = ["WassersteinGan"]
