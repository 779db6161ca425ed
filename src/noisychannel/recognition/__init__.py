"""One search for each kind of source, and evaluation."""
