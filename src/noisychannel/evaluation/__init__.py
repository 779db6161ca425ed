"""How well a channel explains and corrects held-out pairs."""
