"""Training on Lightning, configured by Hydra."""
