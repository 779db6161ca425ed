"""What goes wrong in some pairs, by counting: error rates, whole confusions and examples."""
