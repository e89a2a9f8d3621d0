"""Along-track processing of satellite passes, as the published chains do it."""
