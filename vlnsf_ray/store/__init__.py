"""Result stores: Arrow schemas, Parquet files and resuming."""
