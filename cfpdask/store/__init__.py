"""The result store: its layout, its one writer, the lock and the journal."""
