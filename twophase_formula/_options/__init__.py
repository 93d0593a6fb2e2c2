"""What users choose: keywords and working models."""
