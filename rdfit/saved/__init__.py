"""Opening saved fits, of every format."""
