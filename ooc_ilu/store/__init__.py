"""The factor on disk. stores/README.md specifies the format."""
