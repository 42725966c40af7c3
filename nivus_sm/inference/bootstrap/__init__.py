"""The bootstrap: one replicate, and many of them on any backend."""
