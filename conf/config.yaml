defaults:
  - _self_
  - model: mstar
  - method: em
  - smoothing: deleted
  - trainer: default
  - logger: null
  - experiment: null

# Chooses the validation pairs and the order of the gradient's batches.
seed: 0
# The share of clean strings that decides when to stop. auto is 0.05 from 2,000 pairs up, else 0.
validation: auto
# Those of G, Q and S that keep their starting values, such as [G,Q].
fixed: []
# The model keeps up to three short excerpts of the pairs for each of this many common errors, for
# its report. 0 keeps none.
examples: 60
