"""Record models, their Avro schemas and the wire codec. `exdate.engine` exports the public models."""
