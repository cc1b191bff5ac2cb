"""`tune`: one pass over the input keeps an excerpt of each window, and limits are then tried on those."""
