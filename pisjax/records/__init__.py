"""From files of records to counts by day, type and event."""
