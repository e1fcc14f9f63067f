"""The planner's models of a feeder: LinDistFlow on a tree, and the AC equations."""
