"""The one report, and a renderer of it for each format. Nothing here knows any statistics."""
