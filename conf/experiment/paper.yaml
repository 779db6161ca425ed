# @package _global_
# M* as Oommen and Kashyap use it: one geometric G for all lengths.
defaults:
  - override /model: mstar

model:
  G: geometric
  by_length: false
