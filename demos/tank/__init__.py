"""The parts of `eit_tank.py`: the Kuopio tank, its simulation, and the challenge's score."""
