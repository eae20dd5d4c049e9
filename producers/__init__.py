"""Kafka settings, topics and the transactional publisher. Internal."""
