name: em
# Stop after `patience` epochs that improve the nats per pair by less than this fraction.
tolerance: 1.0e-4
patience: 2
