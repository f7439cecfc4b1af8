"""Users' files in; solutions and pictures out."""
