"""The road graph as read-only columns, with its readers and writers."""
