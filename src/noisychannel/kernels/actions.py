"""What a channel can do at a clean position. Model files store these numbers."""

COPY = 0
SUBSTITUTE = 1
DELETE = 2
INSERT = 3
SWAP = 4
ACTIONS = 5  # How many there are.

# By action: its name, and how many clean symbols it consumes and noisy ones it emits.
ACTION_NAMES = ("copy", "substitute", "delete", "insert", "swap")
CLEAN_STEPS = (1, 1, 1, 0, 2)
NOISY_STEPS = (1, 1, 0, 1, 2)
