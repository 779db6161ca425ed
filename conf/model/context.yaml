name: context
# How many clean symbols each choice sees on either side.
left: 1
right: 1
# Whether each choice also depends on the last edit, and on whether there has been one.
memory: false
