"""The keys of an encrypted array, and the encryption of content."""
