"""From a reanalysis to observed rain: a distribution for each fine cell, joined by a copula."""
