name: context
# How many clean symbols each choice sees on either side.
left: 1
right: 1
