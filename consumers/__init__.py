"""The group member, its planner and appliers, and everything that reads the topics. Internal."""
