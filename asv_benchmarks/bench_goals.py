"""Our side of each speed goal."""

from .goals import GOALS


class Goals:
    params = (list(GOALS),)
    param_names = ("goal",)
    timeout = 300

    def setup(self, goal):
        self.race = GOALS[goal][1]()
        self.race.ours()

    def time_goal(self, goal):
        self.race.ours()

    def peakmem_goal(self, goal):
        self.race.ours()
