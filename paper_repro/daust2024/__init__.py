"""Daust (2024): a stochastic GAN for wind, temperature, humidity and rain.

The thesis pairs ERA5 with a WRF simulation that cannot be fetched automatically. By default two
synthetic regions stand in: `synthetic-mountains` for its southwest and `synthetic-plains` for its
northeast. Their results show that the method works, and say nothing about British Columbia.
Models are named training–noise–loss, as in the thesis. Tables numbered C and E are not in it.
"""

LEFT_OUT = "The locator map of Figure 3.1"
