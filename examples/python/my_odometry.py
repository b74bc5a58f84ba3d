"""The odometry of the tutorial: wheels alone, or with `--gyro` their distances and the gyro's turns."""

import sys

import fossor
import numpy as np


class Reckoning:
    def __init__(self, use_gyro: bool) -> None:
        self.use_gyro = use_gyro
        self.last_wheels: fossor.Pose | None = None
        self.last_imu_ns: int | None = None

    def gyro_turn(self, frame: fossor.Frame) -> float:
        if len(frame.imu) == 0:
            return 0.0
        seconds = np.diff(frame.imu_stamps_ns, prepend=self.last_imu_ns or frame.imu_stamps_ns[0]) / 1e9
        self.last_imu_ns = frame.imu_stamps_ns[-1]
        return float(frame.imu[:, :3] @ frame.base_from_imu[2, :3] @ seconds)

    def estimate(self, frame: fossor.Frame) -> fossor.Pose:
        if len(frame.wheels) == 0:
            return frame.previous
        before = frame.wheels[0] if self.last_wheels is None else self.last_wheels
        step, self.last_wheels = np.linalg.inv(before) @ frame.wheels[-1], frame.wheels[-1]
        if self.use_gyro:
            turn = self.gyro_turn(frame)
            step[:2, :2] = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
        return np.asarray(frame.previous @ step)


fossor.serve(odometry=Reckoning("--gyro" in sys.argv).estimate)
