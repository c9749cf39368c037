"""VDSR and VDSD (Jin et al. 2023), for seasonal forecasts."""
