"""The truth at the least cost: the exact chain where that is quicker, and otherwise simulation."""
