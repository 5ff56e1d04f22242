"""Records in Confluent's framing: a zero byte, the id of a schema in a Schema Registry, then Avro, Protobuf or JSON."""
