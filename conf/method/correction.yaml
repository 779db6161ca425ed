# For model=neural, which chooses it by itself: EM for the tables, then AdamW for the network.
name: correction
table_epochs: 5
tolerance: 2.0e-3
patience: 2
learning_rate: 8.0e-3
decay: 0.65
weight_decay: 0.05
batch_size: 256
