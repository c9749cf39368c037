"""The files that hold rain gauges: tables of text, and CF time series."""
