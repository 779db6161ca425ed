"""Text as people write it: its words, its case, and the marks that models do not see."""
