"""Result stores: Arrow schemas, Parquet files and resuming."""

from vlnsf_ray.store.memory import MemoryStore
from vlnsf_ray.store.parts import Part, encode_part
from vlnsf_ray.store.store import Store

__all__ = ["MemoryStore", "Part", "Store", "encode_part"]
