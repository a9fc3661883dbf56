"""From files of records to daily counts, and from those to rates."""
