"""An extension: a flood study, from daily coarse rain to hourly storms and design rain.

These are our own experiments, and no paper's. Over the Cance in France, hourly radar at 1 km is
averaged to days on cells of 8 km and downscaled again. Each half of its record gets the timing of
the other half, and its one missing hour counts as dry. The timing's defaults were chosen with both
halves in view, so these results are optimistic. Over Iberia, CNRM-CM5's winters are adjusted to
E-OBS and downscaled to its 0.5°. All outlines are illustrative polygons, and no real catchments.
[A flood study](../../docs/flood-study.md) has the commands for your own data.
"""
