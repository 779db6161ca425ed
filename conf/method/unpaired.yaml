# For --unpaired, which chooses it by itself: EM in which the clean strings are hidden too.
name: em
# Stop after `patience` epochs that each change the nats per string by less than this fraction.
tolerance: 1.0e-2
patience: 2
