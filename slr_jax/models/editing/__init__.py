"""What `slr.edit` needs of a model, and what it does for all of them alike."""
