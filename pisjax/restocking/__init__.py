"""A rule that orders up to a level, trained on synthetic years and tested on recorded days."""
