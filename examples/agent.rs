//! An agent of your own in the loop: it drives ahead, and turns left while something is in its way.

use fossor::prelude::*;
use fossor::{Agent, Commands, Inputs};

#[derive(Default)]
struct Wanderer {
    is_blocked: bool,
}

impl Agent for Wanderer {
    fn step(&mut self, inputs: Inputs) -> Result<Commands> {
        for delivery in &inputs.deliveries {
            if let Reading::Scan(scan) = &delivery.measurement.reading {
                // The points are in the lidar's frame, 0.55 m above the floor.
                let is_in_the_way = |at: &Point| (0.0..1.2).contains(&at.x) && at.y.abs() < 0.5 && at.z > -0.45;
                self.is_blocked = scan.cloud().points.iter().any(is_in_the_way);
            }
        }
        Ok(Commands::drive(if self.is_blocked { Twist::planar(0.0, 0.8) } else { Twist::planar(0.5, 0.0) }))
    }
}

pub(crate) fn wander() -> Result<Report> {
    let scene = Scene::load("room")?.with_agent(Wanderer::default()).with_setting("max_time_s", 25);
    let mut run = Run::start(scene.expecting(r#"AtMost("collisions", 0)"#))?;
    while run.step() {}
    run.finish()
}

fn main() -> Result<()> {
    let report = wander()?;
    println!("drove {:.1} m; passed: {}", report.metric("path_m")?, report.passed());
    Ok(())
}
