"""Sources: models of the clean strings."""
