# What train/train.py composes: the usual settings, and the data.
defaults:
  - config
  - _self_

# Without `train`, the demo's misspellings and lexicon are used.
data:
  train: null
  test: null
  lexicon: null
  tokens: false
  lowercase: false

# Each run works in its own folder under outputs/ or multirun/.
hydra:
  job:
    chdir: true
