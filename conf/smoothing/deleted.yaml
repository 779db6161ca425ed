name: deleted
