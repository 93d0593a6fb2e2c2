"""Working models: each gives scores that are known for the whole cohort."""
