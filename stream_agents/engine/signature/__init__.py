"""`explain`: the combination of field values that sets a firing window apart from calm traffic."""
