name: gradient
tolerance: 1.0e-4
patience: 4
# Adam, with the rate multiplied by `decay` after each epoch.
learning_rate: 0.1
decay: 0.8
batch_size: 256
