"""Replays the inputs through the engine and checks the published records against them. It only reads Kafka."""
