"""KISS-ICP (Vizzo et al., 2023) as the odometry of a mission. It needs `pip install kiss-icp`.

fossor run catacomb --use odometry=external --set odometry.command="python3 examples/python/kiss.py"
"""

import fossor
import numpy as np
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP

config = KISSConfig()
# Its defaults are for streets. With one thread it repeats bit for bit.
config.data.max_range, config.mapping.voxel_size, config.registration.max_num_threads = 15.0, 0.3, 1
config.adaptive_threshold.fixed_threshold, config.registration.max_num_iterations = 0.2, 30
kiss = KissICP(config)
starts: list[fossor.Pose] = []
wheels: list[fossor.Pose] = []


def estimate(frame: fossor.Frame) -> fossor.Pose:
    if not starts:
        starts.append(frame.previous @ frame.base_from_sensor)
    # It gives the pose at the end of a sweep, and Fossor wants that at the stamp, where the last sweep ended.
    pose = starts[0] @ kiss.last_pose @ np.linalg.inv(frame.base_from_sensor)
    # In a narrow gallery its own guess of the motion swings, as it also deskews by that. So the wheels guess.
    wheels[:] = [*wheels[-1:], *(frame.wheels @ frame.base_from_sensor)]
    if len(wheels) > 1:
        kiss.last_delta = np.linalg.inv(wheels[0]) @ wheels[-1]
    kiss.register_frame(frame.points.astype(np.float64), frame.times.astype(np.float64))
    return np.asarray(pose)


fossor.serve(odometry=estimate)
