"""The frame step: from each tick's phasors to every node's voltage."""
