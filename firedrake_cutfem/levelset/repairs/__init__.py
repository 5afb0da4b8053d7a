"""The changes to a level set other than its transport."""
