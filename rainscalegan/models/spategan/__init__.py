"""spateGAN-ERA5 (Glawion et al. 2025), which downscales in space and time."""
