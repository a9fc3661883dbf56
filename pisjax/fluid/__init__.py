"""The fluid model of one perishable shelf in a random environment."""
