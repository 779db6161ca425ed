name: neural
# How many clean symbols its tables see on either side.
left: 2
right: 2
# The width of the network, and the share of its features that training drops.
size: 64
dropout: 0.1
