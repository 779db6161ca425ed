"""Running text: a lattice of choices for its words, under the text's own error rate."""
