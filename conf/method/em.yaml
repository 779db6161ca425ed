name: em
# Stop after `patience` epochs that improve the nats per pair by less than this fraction.
tolerance: 2.0e-5
patience: 2
