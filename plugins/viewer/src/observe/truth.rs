//! The true path, the true site and the things in it.

use fossor_core::RobotId;
use fossor_core::drawing::Trail;
use fossor_core::prelude::*;
use fossor_truth::{TrueThing, Truth};
use std::sync::Arc;

#[derive(Default)]
pub(super) struct GroundTruth {
    has_site: bool,
    trails: Vec<Trail>,
    things: Arc<Vec<TrueThing>>,
}

impl GroundTruth {
    pub fn draw(&mut self, truth: &Truth, canvas: &Canvas) {
        if let Some(site) = &truth.site
            && !self.has_site
        {
            self.has_site = true;
            canvas.draw("true world", || Drawing::mesh(site.mesh.clone()).color(Color([186, 166, 138])).hidden());
        }
        self.trails.extend((self.trails.len()..truth.robots.len()).map(|index| Trail::of(RobotId(index))));
        for (trail, robot) in self.trails.iter_mut().zip(&truth.robots) {
            if let Some(newest) = robot.poses().last() {
                let style = |part: Drawing| part.color(Color::GREEN).width(4.0);
                trail.extend(canvas, "path/true", newest.pose.translation.vector, style);
            }
        }
        if truth.site.is_some() && !Arc::ptr_eq(&self.things, &truth.things) {
            self.things = truth.things.clone();
            self.draw_things(canvas);
        }
    }

    fn draw_things(&self, canvas: &Canvas) {
        canvas.clear("true things");
        let pieces =
            self.things.iter().flat_map(|thing| thing.pieces.iter().map(|piece| (piece, thing.world_from_thing)));
        for (key, (piece, pose)) in (0..).zip(pieces) {
            let drawing = || Drawing::mesh(piece.clone()).at(pose).color(Color([226, 150, 90])).hidden();
            canvas.draw_part("true things", key, drawing);
        }
    }
}
