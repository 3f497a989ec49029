"""A trial in a database. Import only `location` before one is opened, since the others need SQLAlchemy."""
