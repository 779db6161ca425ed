"""Hydra configuration, installed as the package ``noisychannel_conf``."""
