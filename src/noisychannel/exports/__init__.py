"""A channel out: tables, plots, the report, and files for other tools."""
