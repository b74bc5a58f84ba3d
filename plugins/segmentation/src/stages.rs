//! Runs a robot's stages on one scan, in their order.

use crate::tracking::Wake;
use crate::{Classes, Clusters, Ground, Object, Planes, Segments, Shapes, Stairs, Tabletop, Tracker, View};
use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use fossor_core::objects::{Class, Label, Vacated};
use fossor_core::prelude::*;
use std::collections::BTreeSet;

type Methods<'w, 's, S> = Query<'w, 's, (&'static mut Instance<S>, &'static ChildOf)>;

#[derive(SystemParam)]
pub(crate) struct Stages<'w, 's> {
    ground: Methods<'w, 's, dyn Ground>,
    clusters: Methods<'w, 's, dyn Clusters>,
    tabletop: Methods<'w, 's, dyn Tabletop>,
    planes: Methods<'w, 's, dyn Planes>,
    shapes: Methods<'w, 's, dyn Shapes>,
    stairs: Methods<'w, 's, dyn Stairs>,
    trackers: Query<'w, 's, (&'static mut Instance<dyn Tracker>, &'static mut Wake, &'static ChildOf)>,
    classes: Methods<'w, 's, dyn Classes>,
    /// The tracks that the `classes` stage has seen.
    shown: Local<'s, BTreeSet<u32>>,
    timings: Res<'w, Timings>,
    metrics: Res<'w, Metrics>,
}

fn has<S: Stage + ?Sized>(methods: &Methods<S>, robot: Entity) -> bool {
    methods.iter().any(|(_, of)| of.parent() == robot)
}

/// Runs the robot's method of a stage, if it has one, and charges the stage with the time.
fn run<S: Stage + ?Sized, T>(
    methods: &mut Methods<S>,
    robot: Entity,
    timings: &Timings,
    work: impl FnOnce(&mut S) -> T,
) -> Option<T> {
    let (mut method, _) = methods.iter_mut().find(|(_, of)| of.parent() == robot)?;
    let _watch = timings.measure(S::NAME);
    Some(work(&mut method.0))
}

impl Stages<'_, '_> {
    /// The classes that a robot's stages look for.
    pub fn sought(&self, robot: Entity) -> Vec<Class> {
        let (tabletop, shapes) = (has(&self.tabletop, robot), has(&self.shapes, robot));
        let classes = [
            (Class::Ground, tabletop || has(&self.ground, robot)),
            (Class::Object, tabletop || has(&self.clusters, robot)),
            (Class::Plane, shapes || has(&self.planes, robot)),
            (Class::Cylinder, shapes),
            (Class::Sphere, shapes),
            (Class::Moving, self.trackers.iter().any(|(.., of)| of.parent() == robot)),
        ];
        classes.into_iter().filter(|(_, is_sought)| *is_sought).map(|(class, _)| class).collect()
    }

    /// The stages that need nothing but the scan.
    pub fn find(&mut self, robot: Entity, view: &View) -> Segments {
        let (points, timings, mut found) = (view.points(), &*self.timings, Segments::default());
        let count = |name: &str, count: usize| self.metrics.add(name, count as f64);
        count("segmented_frames", 1);
        let ground = run(&mut self.ground, robot, timings, |method| method.find(view));
        let mut claimed = ground.clone().unwrap_or_else(|| vec![false; points.len()]);
        found.ground = ground.unwrap_or_default();
        let supports = run(&mut self.tabletop, robot, timings, |method| method.find(view));
        let mut has_objects = supports.is_some();
        for (index, support) in supports.into_iter().flatten().enumerate() {
            let members = support.objects.iter().flat_map(|object| &object.members).chain(&support.plane.members);
            members.for_each(|&point| claimed[point as usize] = true);
            found.standing_on.extend(support.objects.iter().map(|_| Some(index)));
            found.objects.extend(support.objects);
            found.supports.push(support.plane);
        }
        run(&mut self.clusters, robot, timings, |method| {
            found.objects.extend(method.find(view, &claimed).into_iter().map(|it| Object::new(points, it, &view.up)));
            found.standing_on.resize(found.objects.len(), None);
            has_objects = true;
        });
        if has_objects {
            count("objects", found.objects.len());
        }
        if let Some(planes) = run(&mut self.planes, robot, timings, |method| method.find(view)) {
            count("planes", planes.len());
            found.planes = planes;
        }
        run(&mut self.shapes, robot, timings, |method| {
            let mut among: Vec<bool> = claimed.iter().map(|is_claimed| !has_objects && !is_claimed).collect();
            found.objects.iter().flat_map(|object| &object.members).for_each(|&point| among[point as usize] = true);
            found.shapes = method.find(view, Some(&among));
            for (name, class) in [("cylinders", Class::Cylinder), ("spheres", Class::Sphere)] {
                count(name, found.shapes.iter().filter(|shape| shape.primitive.class() == class).count());
            }
        });
        run(&mut self.stairs, robot, timings, |method| {
            found.flights = method.find(view, &found.planes);
            count("stair_steps", found.flights.iter().map(|flight| flight.steps.len()).sum());
        });
        found
    }

    /// The stages that remember earlier scans. Returns the labels, and what has turned out to have moved.
    pub fn follow(
        &mut self,
        robot: Entity,
        view: &View,
        posed: Option<&PosedScan>,
        frame: usize,
        found: &mut Segments,
    ) -> (Vec<Label>, Vec<Vacated>) {
        let tracker = self.trackers.iter_mut().find(|(.., of)| of.parent() == robot).zip(posed);
        let is_tracked = tracker.is_some();
        let result = match tracker {
            Some(((mut method, mut wake, _), posed)) => {
                let _watch = self.timings.measure(<dyn Tracker>::NAME);
                self.metrics.add("moving_tracks", 0.0);
                found.tracks = method.update(posed, &found.objects);
                let mut labels = found.labels(view.points().len());
                let vacated = wake.sweep(posed, &found.objects, &found.tracks, &mut labels);
                (labels, vacated)
            }
            None => (found.labels(view.points().len()), Vec::new()),
        };
        run(&mut self.classes, robot, &self.timings, |method| {
            let confirmed = found.tracks.iter().filter(|it| it.confirmed && self.shown.insert(it.track.id));
            let new = confirmed.filter_map(|it| it.object).chain((0..found.objects.len()).filter(|_| !is_tracked));
            let instances = found.instances();
            new.for_each(|object| method.observe(view, &found.objects[object], (frame, instances[object])));
        });
        result
    }
}
