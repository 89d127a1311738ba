"""The public data sets, as they are downloaded."""
