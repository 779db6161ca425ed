# For model=neural, which chooses it by itself: EM for the tables, then AdamW for the network.
name: correction
table_epochs: 4
tolerance: 1.0e-3
patience: 3
# The rate falls evenly to 0 over so many epochs, unless the run stops early.
epochs: 5
learning_rate: 7.0e-3
weight_decay: 0.05
batch_size: 256
