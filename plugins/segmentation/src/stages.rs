//! Runs the stages on one scan, in their order.

use crate::tracking::MotionLabeller;
use crate::{Classes, Clusters, Ground, Object, ObjectKey, Planes, Segments, Shapes, Stairs, Tabletop, Tracker, View};
use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use fossor_core::Result;
use fossor_core::objects::{Class, Label, Vacated};
use fossor_core::prelude::*;
use std::collections::BTreeSet;

type Filled<'w, S> = Option<ResMut<'w, Instance<S>>>;

/// What the stages make of one scan.
pub(crate) struct StageOutput {
    pub segments: Segments,
    pub labels: Vec<Label>,
    /// Points of earlier scans that have turned out to be moving.
    pub vacated: Vec<Vacated>,
}

#[derive(SystemParam)]
pub(crate) struct Stages<'w, 's> {
    ground: Filled<'w, dyn Ground>,
    clusters: Filled<'w, dyn Clusters>,
    tabletop: Filled<'w, dyn Tabletop>,
    planes: Filled<'w, dyn Planes>,
    shapes: Filled<'w, dyn Shapes>,
    stairs: Filled<'w, dyn Stairs>,
    tracker: Filled<'w, dyn Tracker>,
    labeller: Local<'s, MotionLabeller>,
    classes: Filled<'w, dyn Classes>,
    /// The tracks that the `classes` stage has seen.
    observed_tracks: Local<'s, BTreeSet<u32>>,
    timings: Res<'w, Timings>,
    metrics: Res<'w, Metrics>,
}

/// Runs the method of a stage, if there is one, and charges the stage with the time.
fn run_stage<S: Stage + ?Sized, T>(
    stage: &mut Filled<S>,
    timings: &Timings,
    work: impl FnOnce(&mut S) -> Result<T>,
) -> Result<Option<T>> {
    let Some(instance) = stage else { return Ok(None) };
    let _watch = timings.measure(S::NAME);
    work(&mut instance.method).map(Some)
}

impl Stages<'_, '_> {
    /// The classes that the stages look for.
    pub fn sought(&self) -> Vec<Class> {
        let tabletop = self.tabletop.is_some();
        let shapes = self.shapes.is_some();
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

    /// Runs every stage on a scan. Tracking needs `posed`, and is skipped without it.
    pub fn run(&mut self, view: &View, posed: Option<&PosedScan>, frame: usize) -> Result<StageOutput> {
        self.metrics.add("segmented_frames", 1.0);
        let mut segments = Segments::default();
        let claimed = self.find_ground_and_objects(view, &mut segments)?;
        self.find_planes(view, &mut segments)?;
        self.find_shapes(view, &claimed, &mut segments)?;
        self.find_stairs(view, &mut segments)?;
        let output = self.track_and_label(view, posed, segments)?;
        let is_tracked = self.tracker.is_some() && posed.is_some();
        self.observe_new_objects(view, frame, &output.segments, is_tracked)?;
        Ok(output)
    }

    fn finds_objects(&self) -> bool {
        self.tabletop.is_some() || self.clusters.is_some()
    }

    /// Returns, for each point, whether the `ground` or the `tabletop` stage has claimed it.
    fn find_ground_and_objects(&mut self, view: &View, found: &mut Segments) -> Result<Vec<bool>> {
        let points = view.points();
        let ground = run_stage(&mut self.ground, &self.timings, |method| method.find(view))?;
        let mut claimed = ground.clone().unwrap_or_else(|| vec![false; points.len()]);
        found.ground = ground.unwrap_or_default();

        let supports = run_stage(&mut self.tabletop, &self.timings, |method| method.find(view))?;
        for (index, support) in supports.into_iter().flatten().enumerate() {
            for &point in support.objects.iter().flat_map(|object| &object.members).chain(&support.plane.members) {
                claimed[point as usize] = true;
            }
            found.standing_on.extend(support.objects.iter().map(|_| Some(index)));
            found.objects.extend(support.objects);
            found.supports.push(support.plane);
        }

        run_stage(&mut self.clusters, &self.timings, |method| {
            let clusters = method.find(view, &claimed)?;
            found.objects.extend(clusters.into_iter().map(|members| Object::new(points, members, &view.up)));
            found.standing_on.resize(found.objects.len(), None);
            Ok(())
        })?;
        if self.finds_objects() {
            self.metrics.add("objects", found.objects.len() as f64);
        }
        Ok(claimed)
    }

    fn find_planes(&mut self, view: &View, found: &mut Segments) -> Result<()> {
        if let Some(planes) = run_stage(&mut self.planes, &self.timings, |method| method.find(view))? {
            self.metrics.add("planes", planes.len() as f64);
            found.planes = planes;
        }
        Ok(())
    }

    /// Searches the objects if the pipeline finds objects, or else all unclaimed points.
    fn find_shapes(&mut self, view: &View, claimed: &[bool], found: &mut Segments) -> Result<()> {
        let finds_objects = self.finds_objects();
        let shapes = run_stage(&mut self.shapes, &self.timings, |method| {
            let mut among: Vec<bool> = claimed.iter().map(|is_claimed| !finds_objects && !is_claimed).collect();
            for &point in found.objects.iter().flat_map(|object| &object.members) {
                among[point as usize] = true;
            }
            method.find(view, Some(&among))
        })?;
        if let Some(shapes) = shapes {
            let count = |class: Class| shapes.iter().filter(|shape| shape.primitive.class() == class).count() as f64;
            self.metrics.add("cylinders", count(Class::Cylinder));
            self.metrics.add("spheres", count(Class::Sphere));
            found.shapes = shapes;
        }
        Ok(())
    }

    fn find_stairs(&mut self, view: &View, found: &mut Segments) -> Result<()> {
        if let Some(staircases) = run_stage(&mut self.stairs, &self.timings, |method| method.find(view, &found.planes))?
        {
            let steps: usize = staircases.iter().map(|staircase| staircase.steps.len()).sum();
            self.metrics.add("stair_steps", steps as f64);
            found.staircases = staircases;
        }
        Ok(())
    }

    fn track_and_label(
        &mut self,
        view: &View,
        posed: Option<&PosedScan>,
        mut segments: Segments,
    ) -> Result<StageOutput> {
        if let Some(tracker) = &mut self.tracker
            && let Some(posed) = posed
        {
            let _watch = self.timings.measure(<dyn Tracker>::NAME);
            self.metrics.add("moving_tracks", 0.0);
            segments.tracks = tracker.update(posed, &segments.objects)?;
            let mut labels = segments.labels(view.points().len());
            let vacated = self.labeller.label_moving(posed, &segments.objects, &segments.tracks, &mut labels);
            return Ok(StageOutput { segments, labels, vacated });
        }
        let labels = segments.labels(view.points().len());
        Ok(StageOutput { segments, labels, vacated: Vec::new() })
    }

    /// Shows the `classes` stage the objects of newly confirmed tracks, or all objects of an untracked scan.
    fn observe_new_objects(&mut self, view: &View, frame: usize, found: &Segments, is_tracked: bool) -> Result<()> {
        run_stage(&mut self.classes, &self.timings, |method| {
            let mut new_objects = Vec::new();
            for tracked in &found.tracks {
                if tracked.confirmed && self.observed_tracks.insert(tracked.track.id) {
                    new_objects.extend(tracked.object);
                }
            }
            if !is_tracked {
                new_objects.extend(0..found.objects.len());
            }
            let instances = found.instances();
            for object in new_objects {
                method.observe(view, &found.objects[object], ObjectKey { frame, instance: instances[object] })?;
            }
            Ok(())
        })?;
        Ok(())
    }
}
