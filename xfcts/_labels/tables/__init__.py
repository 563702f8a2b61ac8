"""Making curves of tables and of long series."""
