//! Keyframes, their local maps and what is wrong with them, for the viewer.

use crate::check::MapCheck;
use crate::{Atlas, LinkKind, LocalMap, MapOrigin};
use bevy_ecs::prelude::*;
use fossor_core::geometry::position;
use fossor_core::prelude::*;

/// What has been drawn.
#[derive(Default)]
pub(crate) struct Drawn {
    has_stored_map: bool,
    keyframes: usize,
    revision: u64,
}

pub(crate) fn draw(canvas: Res<Canvas>, atlas: Res<Atlas>, mut drawn: Local<Drawn>) {
    if !drawn.has_stored_map && atlas.stored() > 0 {
        drawn.has_stored_map = true;
        canvas.draw("mapping/stored map", || {
            Drawing::cloud(atlas.points().unwrap_or_default()).spacing(atlas.voxel_m().unwrap_or(0.05))
        });
    }
    let keyframes = atlas.keyframes();
    if drawn.keyframes == keyframes.session().len() && drawn.revision == keyframes.revision() {
        return;
    }
    for node in keyframes.stored() + drawn.keyframes..keyframes.len() {
        let arrow = [(-0.1, 0.1), (0.1, 0.0), (-0.1, -0.1)].map(|(x, y)| Point::new(x, y, 0.0));
        canvas.draw_part("mapping/keyframes", node as u64, || {
            Drawing::path(arrow.into()).color(Color::BLUE).on(keyframes.id_of(node)).hidden()
        });
    }
    canvas.draw("mapping/loops", || {
        let loops = atlas.links().iter().filter(|link| link.kind == LinkKind::Loop);
        let lines = loops.map(|link| link.keyframes.map(|node| position(atlas.pose(node))).into());
        Drawing::lines(lines.collect()).color(Color::GREEN)
    });
    drawn.keyframes = keyframes.session().len();
    drawn.revision = keyframes.revision();
}

/// Each map gets a label of its own, so that a seam between two shows.
pub(crate) fn draw_local_map(canvas: &Canvas, atlas: &Atlas, node: usize, map: &LocalMap) {
    canvas.draw_part("mapping/local maps", node as u64, || {
        let labels = vec![node as u32; map.cloud.len()];
        Drawing::cloud((*map.cloud).clone())
            .labels(labels)
            .spacing(map.voxel_m)
            .on(atlas.keyframes().id_of(node))
            .hidden()
    });
}

/// A red cross at each finding of the map check.
pub(crate) fn draw_findings(canvas: &Canvas, check: &MapCheck, origin: MapOrigin) {
    if check.findings.is_empty() {
        return;
    }
    canvas.draw("mapping/findings", || {
        let mut lines = Vec::new();
        for finding in &check.findings {
            let centre: Point = (nalgebra::Vector3::from(finding.at_m) - origin.0).cast();
            for arm in [Point::new(0.5, 0.5, 0.0), Point::new(0.5, -0.5, 0.0), Point::z()] {
                lines.push(vec![centre - arm, centre + arm]);
            }
        }
        Drawing::lines(lines).color(Color::RED).width(4.0)
    });
}
