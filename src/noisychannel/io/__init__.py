"""Users' files in; exports and plots out."""
