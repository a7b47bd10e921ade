"""Our side of each speed goal."""

from .goals import GOALS
from .settings import Timed
from .workloads import WORKLOADS


class Goals(Timed):
    params = (list(GOALS),)
    param_names = ("goal",)

    def setup(self, goal):
        self.race = GOALS[goal][1]()

    def time_goal(self, goal):
        self.race.ours()

    def peakmem_goal(self, goal):
        self.race.ours()


class Workloads(Timed):
    params = (list(WORKLOADS),)
    param_names = ("workload",)

    def setup(self, workload):
        self.call = WORKLOADS[workload][1]()

    def time_workload(self, workload):
        self.call()
