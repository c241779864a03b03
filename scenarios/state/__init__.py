"""What has been released, kept in SQLite: the rows, the answers, the filters' memory and the ledger."""
