"""Speed, scale and accuracy studies. None of them is a test."""
