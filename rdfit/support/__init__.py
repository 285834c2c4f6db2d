"""Small helpers that know nothing of capture-recapture."""
