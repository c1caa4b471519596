"""A line of four in Cimba: Poisson arrivals at 0.8, rate-1 machines, capacity 3, blocking after service."""

import cimba as cb
from cimba import inputs

DURATION = 1_000_000
CAPACITY = 3


class Line(cb.Model):
    gap: cb.Input[float] = inputs.dist.exponential(mean=1 / 0.8)
    service_time: cb.Input[float] = inputs.dist.exponential(mean=1)
    units_1: cb.Container
    units_2: cb.Container
    units_3: cb.Container
    units_4: cb.Container
    room_2: cb.Container
    room_3: cb.Container
    room_4: cb.Container
    at_first: int = 0
    finished: cb.Output[float]
    count: int = 0

    @cb.process
    def arrivals(self):
        for room in (self.room_2, self.room_3, self.room_4):
            room.put(CAPACITY)
        while True:
            cb.hold(self.gap.next())
            if self.at_first < CAPACITY:
                self.at_first += 1
                self.units_1.put(1)

    @cb.process
    def first(self):
        while True:
            self.units_1.get(1)
            cb.hold(self.service_time.next())
            self.room_2.get(1)
            self.units_2.put(1)
            self.at_first -= 1

    @cb.process
    def second(self):
        while True:
            self.units_2.get(1)
            cb.hold(self.service_time.next())
            self.room_3.get(1)
            self.units_3.put(1)
            self.room_2.put(1)

    @cb.process
    def third(self):
        while True:
            self.units_3.get(1)
            cb.hold(self.service_time.next())
            self.room_4.get(1)
            self.units_4.put(1)
            self.room_3.put(1)

    @cb.process
    def fourth(self):
        while True:
            self.units_4.get(1)
            cb.hold(self.service_time.next())
            self.room_4.put(1)
            self.count += 1

    @cb.on_end
    def measure(self):
        self.finished = self.count


def run_cimba():
    """The services in one replication."""
    model = Line()
    results = cb.Experiment(model, replications=1, window=cb.Window(duration=DURATION), seed=1).run()
    return 4 * float(results[model].finished.values.sum())
