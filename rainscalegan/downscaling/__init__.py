"""Any method over any domain: the protocol, loading by name, chunks and halos."""
