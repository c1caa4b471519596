"""What a user describes: a network, its fields and its designs."""
