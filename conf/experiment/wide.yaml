# @package _global_
# For tens of thousands of pairs: two clean symbols on either side.
defaults:
  - override /model: context

model:
  left: 2
  right: 2
