"""A field's values as columns: text, numbers, times and addresses."""
