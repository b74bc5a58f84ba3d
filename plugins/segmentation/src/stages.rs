//! Runs the stages on one scan, in their order.

use crate::tracking::Wake;
use crate::{Classes, Clusters, Ground, Object, Planes, Segments, Shapes, Stairs, Tabletop, Tracker, View};
use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use fossor_core::objects::{Class, Label, Vacated};
use fossor_core::prelude::*;
use std::collections::BTreeSet;

type Filled<'w, S> = Option<ResMut<'w, Instance<S>>>;

#[derive(SystemParam)]
pub(crate) struct Stages<'w, 's> {
    ground: Filled<'w, dyn Ground>,
    clusters: Filled<'w, dyn Clusters>,
    tabletop: Filled<'w, dyn Tabletop>,
    planes: Filled<'w, dyn Planes>,
    shapes: Filled<'w, dyn Shapes>,
    stairs: Filled<'w, dyn Stairs>,
    tracker: Filled<'w, dyn Tracker>,
    wake: Local<'s, Wake>,
    classes: Filled<'w, dyn Classes>,
    /// The tracks that the `classes` stage has seen.
    shown: Local<'s, BTreeSet<u32>>,
    timings: Res<'w, Timings>,
    metrics: Res<'w, Metrics>,
}

/// Runs the method of a stage, if there is one, and charges the stage with the time.
fn run<S: Stage + ?Sized, T>(stage: &mut Filled<S>, timings: &Timings, work: impl FnOnce(&mut S) -> T) -> Option<T> {
    let instance = stage.as_mut()?;
    let _watch = timings.measure(S::NAME);
    Some(work(&mut instance.method))
}

impl Stages<'_, '_> {
    /// The classes that the stages look for.
    pub fn sought(&self) -> Vec<Class> {
        let (tabletop, shapes) = (self.tabletop.is_some(), self.shapes.is_some());
        let classes = [
            (Class::Ground, tabletop || self.ground.is_some()),
            (Class::Object, tabletop || self.clusters.is_some()),
            (Class::Plane, shapes || self.planes.is_some()),
            (Class::Cylinder, shapes),
            (Class::Sphere, shapes),
            (Class::Moving, self.tracker.is_some()),
        ];
        classes.into_iter().filter(|(_, is_sought)| *is_sought).map(|(class, _)| class).collect()
    }

    /// The stages that need nothing but the scan.
    pub fn find(&mut self, view: &View) -> Segments {
        let (points, timings, mut found) = (view.points(), &*self.timings, Segments::default());
        let count = |name: &str, count: usize| self.metrics.add(name, count as f64);
        count("segmented_frames", 1);
        let ground = run(&mut self.ground, timings, |method| method.find(view));
        let mut claimed = ground.clone().unwrap_or_else(|| vec![false; points.len()]);
        found.ground = ground.unwrap_or_default();
        let supports = run(&mut self.tabletop, timings, |method| method.find(view));
        let mut has_objects = supports.is_some();
        for (index, support) in supports.into_iter().flatten().enumerate() {
            let members = support.objects.iter().flat_map(|object| &object.members).chain(&support.plane.members);
            members.for_each(|&point| claimed[point as usize] = true);
            found.standing_on.extend(support.objects.iter().map(|_| Some(index)));
            found.objects.extend(support.objects);
            found.supports.push(support.plane);
        }
        run(&mut self.clusters, timings, |method| {
            found.objects.extend(method.find(view, &claimed).into_iter().map(|it| Object::new(points, it, &view.up)));
            found.standing_on.resize(found.objects.len(), None);
            has_objects = true;
        });
        if has_objects {
            count("objects", found.objects.len());
        }
        if let Some(planes) = run(&mut self.planes, timings, |method| method.find(view)) {
            count("planes", planes.len());
            found.planes = planes;
        }
        run(&mut self.shapes, timings, |method| {
            let mut among: Vec<bool> = claimed.iter().map(|is_claimed| !has_objects && !is_claimed).collect();
            found.objects.iter().flat_map(|object| &object.members).for_each(|&point| among[point as usize] = true);
            found.shapes = method.find(view, Some(&among));
            for (name, class) in [("cylinders", Class::Cylinder), ("spheres", Class::Sphere)] {
                count(name, found.shapes.iter().filter(|shape| shape.primitive.class() == class).count());
            }
        });
        run(&mut self.stairs, timings, |method| {
            found.flights = method.find(view, &found.planes);
            count("stair_steps", found.flights.iter().map(|flight| flight.steps.len()).sum());
        });
        found
    }

    /// The stages that remember earlier scans. Returns the labels, and what has turned out to have moved.
    pub fn follow(
        &mut self,
        view: &View,
        posed: Option<&PosedScan>,
        frame: usize,
        found: &mut Segments,
    ) -> (Vec<Label>, Vec<Vacated>) {
        let tracker = self.tracker.as_mut().zip(posed);
        let is_tracked = tracker.is_some();
        let result = match tracker {
            Some((method, posed)) => {
                let _watch = self.timings.measure(<dyn Tracker>::NAME);
                self.metrics.add("moving_tracks", 0.0);
                found.tracks = method.update(posed, &found.objects);
                let mut labels = found.labels(view.points().len());
                let vacated = self.wake.sweep(posed, &found.objects, &found.tracks, &mut labels);
                (labels, vacated)
            }
            None => (found.labels(view.points().len()), Vec::new()),
        };
        run(&mut self.classes, &self.timings, |method| {
            let confirmed = found.tracks.iter().filter(|it| it.confirmed && self.shown.insert(it.track.id));
            let new = confirmed.filter_map(|it| it.object).chain((0..found.objects.len()).filter(|_| !is_tracked));
            let instances = found.instances();
            new.for_each(|object| method.observe(view, &found.objects[object], (frame, instances[object])));
        });
        result
    }
}
