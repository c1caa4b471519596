"""Many designs: where they come from, how they are shared out, and what comes back."""
